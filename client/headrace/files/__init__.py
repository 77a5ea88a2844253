"""Users' own files: series as their publishers and spreadsheets save them, and cases that name such files.

Each reader takes `files`, a mapping of names to bytes, in place of the disk.
"""

from headrace.files.cases import Case, find_cases, load_case
from headrace.files.example import starter
from headrace.files.faults import FileWarning
from headrace.files.options import ReadOptions
from headrace.files.series import read_scenarios, read_series

__all__ = ["Case", "FileWarning", "ReadOptions", "find_cases", "load_case", "read_scenarios", "read_series", "starter"]
