"""Source trees, of a release or of today, and running their own code."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from tests.api.harness import PATIENCE, ROOT, environment


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def released_commits():
    lines = (ROOT / "releases.txt").read_text(encoding="utf-8").splitlines()
    return [commit for line in lines if (commit := line.partition("#")[0].strip())]


@dataclass
class Tree:
    root: Path

    @classmethod
    def of(cls, commit, folder):
        output("git", "archive", "--output", folder / "tree.tar", commit, cwd=ROOT)
        output("tar", "-xf", "tree.tar", cwd=folder)
        return cls(folder)

    @property
    def python(self):
        """The command that imports this tree's packages, and not the installed ones."""
        return ["env", f"PYTHONPATH={self.root / 'client'}:{self.root / 'service'}", sys.executable]

    def headrace(self, *arguments):
        return output(*self.python, "-m", "headrace", *arguments, env=environment())

    def script(self, name, *arguments):
        """The JSON that a script beside this file prints."""
        return json.loads(output(*self.python, "-P", Path(__file__).with_name(name), *arguments, env=environment()))

    def example(self, name):
        return json.loads((self.root / "examples" / f"{name}.json").read_bytes())

    def documented(self, pattern):
        """What the pages for users name."""
        pages = [page for page in self.root.glob("docs/*.md") if page.name != "development.md"]
        return {found for page in pages for found in re.findall(pattern, page.read_text(encoding="utf-8"))}

    @cached_property
    def interface(self):
        return self.script("print_interface.py")


TODAY = Tree(ROOT)
