"""The value of water at the end, and how scenarios are weighed against each other."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.forecasts import RiskAversion
from headrace_service.domain.outlook import Outlook
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Program, Solution
from headrace_service.river.floods import Flood
from headrace_service.river.ledger import Ledger
from headrace_service.river.valuation import Planes

# A scenario that does not count still gets this weight, so that its schedule is a sensible one.
FAINT = 1e-6


def value_end_water(
    ledger: Ledger, planes: Planes, stored: Sequence[Linear], reference: Floats, floods: Sequence[Flood]
) -> None:
    """Earns each scenario's end value, less that of the `reference` volumes, which keeps the numbers small."""
    outlook, count = ledger.case.outlook, len(stored[0])
    levels = planes.intercepts + planes.slopes @ reference - planes.value(reference)
    cut_count = len(levels)
    scenarios, cuts = np.tile(np.arange(count), cut_count), np.repeat(np.arange(cut_count), count)
    moves = (
        (volume - start)[scenarios] * slope[cuts]
        for volume, start, slope in zip(stored, reference, planes.slopes.T, strict=True)
    )
    losses = (flood.amount[scenarios] * -flood.overrated[cuts] for flood in floods)
    value = Linear.total([*moves, *losses], len(cuts)) + levels[cuts]
    if cut_count > 1:
        scale = max(float(np.median(np.abs(planes.slopes).max(axis=1))) * ledger.slots.cell_mm3.min(), 1.0)
        least = ledger.program.add_columns("end value", count, lower=-np.inf)
        ledger.program.require("cuts", least[scenarios] <= value / scale)
        value = least * scale
    ledger.earn(value.summed_into(outlook.last_cells, outlook.cell_count))


@dataclass(frozen=True, eq=False)
class Weighing:
    """With risk aversion, `rows` define each node's value, and their duals are the weights that nodes end up with."""

    outlook: Outlook
    rows: Ints | None = None
    scale: float = 1.0

    def cell_weights(self, solution: Solution) -> Floats:
        if self.rows is None or solution.duals is None:
            return np.maximum(self.outlook.probability, FAINT)
        return np.asarray(np.abs(solution.duals[self.rows]) / self.scale + FAINT)[self.outlook.node_of]


def weigh_scenarios(ledger: Ledger) -> Weighing:
    outlook, risk, income = ledger.case.outlook, ledger.case.risk, ledger.income
    if not risk.weight or risk.tail == 1 or len(outlook.leaves) == 1:
        ledger.program.earn(income * np.maximum(outlook.probability, FAINT))
        return Weighing(outlook)
    scale = max(float(np.abs(income.factors).mean()) if income.factors.size else 0.0, 1.0)
    count = len(outlook.nodes)
    values = ledger.program.add_columns("node value", count, lower=-np.inf)
    ahead = _value_ahead(ledger.program, outlook, risk, values)
    own = income.summed_into(outlook.node_of, count) / scale
    rows = ledger.program.require("node value", values.equals(own + ahead[np.arange(count)]))
    ledger.program.earn(Linear.stack([ahead[np.array([count])] * scale, income * FAINT]))
    return Weighing(outlook, rows, scale)


def _value_ahead(program: Program, outlook: Outlook, risk: RiskAversion, values: Linear) -> Linear:
    """(1 - weight) * mean + weight * tail mean of the children, for each node and last for the top of the tree.

    The tail mean is the most of threshold - mean shortfall / tail, after Rockafellar and Uryasev.
    """
    count = len(outlook.nodes)
    parents = np.array([count if node.parent is None else node.parent for node in outlook.nodes])
    chances = np.array([node.probability for node in outlook.nodes])
    forks, fork_of = np.unique(parents, return_inverse=True)
    threshold = program.add_columns("risk threshold", len(forks), lower=-np.inf)
    shortfall = program.add_columns("risk shortfall", count, upper=np.inf if risk.tail else 0.0)
    program.require("risk shortfall", (threshold[fork_of] - values - shortfall)[chances > 0] <= 0.0)
    each = ((1 - risk.weight) * values - risk.weight / (risk.tail or 1) * shortfall) * chances
    return each.summed_into(parents, count + 1) + risk.weight * threshold.summed_into(forks, count + 1)


def risk_weights(values: Floats, chances: Floats, risk: RiskAversion) -> Floats:
    """The weights under which the mean of `values` is their risk-adjusted value."""
    order = np.argsort(np.where(chances > 0, values, np.inf), kind="stable")
    tail, worst = max(risk.tail, 1e-12), np.zeros(len(values))
    worst[order] = np.diff(np.minimum(np.concatenate([[0], np.cumsum(chances[order])]), tail)) / tail
    return (1 - risk.weight) * chances + risk.weight * worst


def weighed_value(outlook: Outlook, totals: Sequence[float], risk: RiskAversion) -> float:
    """The value of a tree from its scenarios' totals, with the risk aversion applied at each branching."""
    values: dict[int | None, float] = dict(zip(outlook.leaves, totals, strict=True))
    for index in [*reversed(range(len(outlook.nodes))), None]:
        if children := outlook.children[index]:
            ahead = np.array([values[child] for child in children])
            chances = np.array([outlook.nodes[child].probability for child in children])
            values[index] = float(risk_weights(ahead, chances, risk) @ ahead)
    return values[None]
