"""Bearer tokens, from a file that may change while the service runs."""

import hashlib
import logging
import re
import time
from pathlib import Path

log = logging.getLogger(__name__)

_TOKEN = re.compile(r"[!-~]{16,}")
_REREAD_SECONDS = 1.0


def read_tokens(file: Path) -> frozenset[bytes]:
    """The tokens' digests: how long it takes to compare those says nothing of a token."""
    lines = [line.strip() for line in file.read_text(encoding="utf-8-sig", errors="replace").splitlines()]
    given = {number: line for number, line in enumerate(lines, 1) if line and not line.startswith("#")}
    for number, line in given.items():
        if not _TOKEN.fullmatch(line):
            raise ValueError(f"line {number} is no token. Give 16 or more ASCII characters with no space, in UTF-8.")
    return frozenset(map(_digest, given.values()))


class Tokens:
    def __init__(self, file: Path) -> None:
        self._file, self._digests, self._read_at = file, read_tokens(file), time.monotonic()

    def accept(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        return scheme.lower() == "bearer" and _digest(token.strip()) in self._current()

    def _current(self) -> frozenset[bytes]:
        if time.monotonic() > self._read_at + _REREAD_SECONDS:
            self._read_at = time.monotonic()
            try:
                self._digests = read_tokens(self._file)
            except (OSError, ValueError) as error:
                log.error("The token file cannot be used, so its last tokens stand: %s", error)
        return self._digests


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
