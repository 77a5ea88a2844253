"""A basis of HiGHS that can be sent to another process."""

from dataclasses import dataclass
from typing import Any

import highspy

_STATUSES = {int(status): status for status in highspy.HighsBasisStatus.__members__.values()}


@dataclass(frozen=True, eq=False)
class Basis:
    statuses: highspy.HighsBasis

    def __reduce__(self) -> tuple[Any, ...]:
        own = self.statuses
        return _rebuilt, (bytes(map(int, own.col_status)), bytes(map(int, own.row_status)), own.valid, own.alien)


def _rebuilt(columns: bytes, rows: bytes, valid: bool, alien: bool) -> Basis:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = [_STATUSES[it] for it in columns], [_STATUSES[it] for it in rows]
    basis.valid, basis.alien, basis.was_alien = valid, alien, alien
    return Basis(basis)
