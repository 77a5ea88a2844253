"""Where bytes come from: the disk, or a mapping of names to bytes and nothing else."""

import contextlib
import json
import os
import posixpath
import re
import unicodedata
from collections.abc import Mapping

from headrace.files.faults import FileError, Note, listed, too_large

MAX_BYTES = 100_000_000
Files = Mapping[str, bytes]
_DECLARED = re.compile(
    rb"""<[^<>]*(?:charset|encoding) *= *["']?((?:windows-|cp|iso-8859-(?!1\b))\d+)""", re.IGNORECASE
)
# What "surrogateescape" makes of each byte that is not UTF-8, and what that byte is in Windows-1252.
_STRAYS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(0x80, 0x100)}


def locate(name: str, files: Files | None, beside: str = "") -> str:
    """The full name of the file that the file `beside` calls `name`."""
    if re.match(r"[a-z][a-z0-9+.-]+://", name, re.IGNORECASE):
        raise FileError("is a URL, which Headrace does not open. Download it, and name the file.")
    if files is None:
        return os.path.join(os.path.dirname(beside), os.path.expanduser(name.replace("\\", "/"))) if beside else name
    if not beside and name in files:
        return name
    wanted = _plain(posixpath.join(posixpath.dirname(_plain(beside)), _plain(name)))
    found = [key for key in files if _plain(key) == wanted]
    # A browser uploads files without their folders.
    found = found or [key for key in files if _plain(key) == posixpath.basename(wanted)]
    if len(found) != 1:
        raise FileError(f"is not among the files given, which are {listed(files) or 'none'}. Add it.", "MISSING")
    return found[0]


def _plain(name: str) -> str:
    return posixpath.normpath(unicodedata.normalize("NFC", name).replace("\\", "/"))


def fetch(name: str, files: Files | None) -> bytes:
    """The bytes of a file that `locate` named."""
    try:
        if files is None:
            with open(name, "rb") as file:
                data = file.read(MAX_BYTES + 1)
        else:
            data = files[name]
    except (OSError, ValueError) as error:
        raise FileError(f"cannot be read: {getattr(error, 'strerror', error)}.", "MISSING") from None
    if len(data) > MAX_BYTES:
        raise too_large(f"{MAX_BYTES // 10**6} MB")
    return data


def decode(data: bytes, note: Note) -> str:
    """Unicode in any of its forms, or else a code page. Lines end in a line feed."""
    encoding = json.detect_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding not in ("utf-8", "utf-8-sig"):
            raise FileError(f"starts as {encoding.upper()}, but does not go on so. Save it as UTF-8.") from None
        text = _by_code_page(data, note)
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise FileError("is neither text nor an .xlsx workbook. Save it as CSV or .xlsx.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", ""))


def _by_code_page(data: bytes, note: Note) -> str:
    """The one that a web page or XML declares. Else western Europe's, for those bytes alone that are not UTF-8."""
    if declared := _DECLARED.search(data[:2000]):
        with contextlib.suppress(LookupError, UnicodeDecodeError):
            return data.decode(declared[1].decode())
    note("is not UTF-8, and was read as Windows-1252. Save it as UTF-8 if a name looks wrong.")
    return data.decode(errors="surrogateescape").translate(_STRAYS)
