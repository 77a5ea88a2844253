"""The largest quantities that a request may hold.

Each is beyond any river or market, so more is a slip of units. A solver would lose the small amounts beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from headrace_service.domain.faults import Findings, Reason


@dataclass(frozen=True)
class Size:
    most: float
    unit: str

    def check(self, field: str, value: float | None, findings: Findings) -> None:
        if value is not None and abs(value) > self.most:
            mend = f"Give it {self.unit}, with a size of at most {self.most:,.0f}."
            findings.add(field, Reason.OUT_OF_RANGE, f"is {value:.10g}. {mend}")

    def check_all(self, field: str, values: Sequence[float], findings: Findings) -> None:
        largest = max(values, key=abs, default=0)
        if abs(largest) > self.most:
            self.check(f"{field}[{values.index(largest)}]", largest, findings)


VOLUME = Size(5e6, "in millions of cubic metres")
FLOW = Size(1e6, "in m3/s")
POWER = Size(1e6, "in MW")
LEVEL = Size(1e4, "in metres")
LOSS_FACTOR = Size(1e4, "in metres for each (m3/s)^2")
PRICE = Size(1e9, "for one MWh")
PRICE_FACTOR = Size(1e3, "as a multiple of the step's price")
