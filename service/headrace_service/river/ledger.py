"""The program under construction, with the money that each cell earns."""

from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.programs.linear import Linear, Numbers
from headrace_service.programs.program import Program
from headrace_service.river.breaches import Side
from headrace_service.river.slots import Slots


@dataclass(frozen=True, eq=False)
class Give:
    """By how much a hard limit gives way, by cell or slot."""

    id: str
    side: Side
    amount: Linear


class Ledger:
    """Income is money that the caller sees. Steering is cost that only guides the solver.

    With `elastic`, hard limits may give way, at that much steering for each Mm3 or its like.
    """

    def __init__(self, case: Case, elastic: float | None, program: Program) -> None:
        self.case, self.elastic = case, elastic
        self.program, self.slots = program, Slots(case)
        self.gives: list[Give] = []
        # By reserve market and slot, where the offer has columns of its own.
        self.offers: dict[str, Linear] = {}
        self._income: list[Linear] = []
        self._revenue: list[Linear] = []
        self._steering: list[Linear] = []

    def earn(self, money: Linear) -> None:
        """By cell or by slot, in the money of its own step."""
        self._income.append(self._by_cell(money))

    def sell(self, money: Linear) -> None:
        """Income that also counts as market revenue."""
        self.earn(money)
        self._revenue.append(self._income[-1])

    def unsell(self, money: Linear) -> None:
        """Income that was counted as market revenue, but is settled as imbalance."""
        self._revenue.append(-self._by_cell(money))

    def steer(self, cost: Linear) -> None:
        self._steering.append(self._by_cell(cost))

    def slack(self, name: str, side: Side, where: Bools, hours: Numbers, penalty: float | None) -> Linear:
        """How far a limit is missed `where` it applies. That is nothing if it is hard, unless limits are elastic."""
        if (penalty is None and self.elastic is None) or not where.any():
            return Linear.of(np.zeros(len(where)))
        columns = self.program.add_columns(f"{name} {side.name}", int(where.sum()))
        missed = columns.summed_into(np.flatnonzero(where), len(where))
        if penalty is None:
            self.give(name, side, missed, hours)
        else:
            self.earn(missed * (-penalty * hours))
        return missed

    def give(self, name: str, side: Side, amount: Linear, hours: Numbers) -> None:
        """Records what a hard limit gives. Later is cheaper, so it shows where the river really runs out."""
        self.gives.append(Give(name, side, amount))
        weight = side.weight * (hours if side.summed else 1.0)
        self.steer(self._by_cell(amount * weight) * ((self.elastic or 0.0) * (1 + 0.01 * self.earliness)))

    @property
    def earliness(self) -> Floats:
        """By cell, falling from 1 in the first step."""
        return 1 - self.case.outlook.step / self.case.steps.count

    @property
    def income(self) -> Linear:
        """By cell, discounted."""
        return self._total(self._income) * self.case.discount[self.case.outlook.step]

    @property
    def revenue(self) -> Linear:
        """By cell, discounted and weighed by probability."""
        outlook = self.case.outlook
        return self._total(self._revenue) * (self.case.discount[outlook.step] * outlook.probability)

    @property
    def steering(self) -> Linear:
        return self._total(self._steering)

    def _total(self, terms: list[Linear]) -> Linear:
        return Linear.total(terms, self.slots.cell_count)

    def _by_cell(self, money: Linear) -> Linear:
        count = self.slots.cell_count
        return money if len(money) == count else money.summed_into(self.slots.cell, count)
