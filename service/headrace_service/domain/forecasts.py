"""Forecasts and trees as a request gives them, and how they become an outlook."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import Floats, Model
from headrace_service.domain.faults import Findings, Reason, keyed, quoted
from headrace_service.domain.horizon import Steps
from headrace_service.domain.outlook import Node, Outlook
from headrace_service.domain.series import Series, by_step

PROBABILITY_TOLERANCE = 1e-4
MAX_TREE_VALUES = 20_000_000


class Forecast(Model):
    price_per_mwh: Series | None = None
    inflows_m3s: dict[str, Series] = {}


class TreeNode(Model):
    id: str = ""
    parent: str = ""
    probability: float = 0
    step_count: int = 0
    forecast: Forecast = Forecast()


class ScenarioTree(Model):
    nodes: tuple[TreeNode, ...] = ()
    base: Forecast = Forecast()


class RiskAversion(Model):
    weight: float = 0
    tail: float = 0


class ForecastReader:
    """Reads prices and inflows for the given reservoirs."""

    def __init__(self, reservoirs: Sequence[str], findings: Findings) -> None:
        self.rows = {name: row for row, name in enumerate(reservoirs)}
        self.row_count = len(reservoirs)
        self.findings = findings

    def inflow(self, field: str, forecast: Forecast, steps: Steps | None, base: Floats | float = 0) -> Floats:
        inflow = np.zeros((self.row_count, steps.count if steps else 1)) + base
        for name, series in forecast.inflows_m3s.items():
            place = keyed(f"{field}.inflows_m3s", name)
            sizes.FLOW.check_all(f"{place}.values", series.values, self.findings)
            values = by_step(place, series, steps, self.findings)
            if self.findings.known(place, name, self.rows, "reservoir"):
                inflow[self.rows[name]] = values
        return inflow

    def price(self, field: str, forecast: Forecast, steps: Steps | None, base: Floats | None = None) -> Floats:
        if forecast.price_per_mwh is not None:
            sizes.PRICE.check_all(f"{field}.price_per_mwh.values", forecast.price_per_mwh.values, self.findings)
            return by_step(f"{field}.price_per_mwh", forecast.price_per_mwh, steps, self.findings)
        if base is None:
            self.findings.add(
                f"{field}.price_per_mwh", Reason.MISSING, 'is not set. Give a price, as {"values": [50]}.'
            )
        return np.zeros(steps.count if steps else 1) if base is None else base

    def forecast(self, forecast: Forecast, steps: Steps | None) -> Outlook | None:
        if steps and not self._fits("forecast", steps.count):
            return None
        price, inflow = self.price("forecast", forecast, steps), self.inflow("forecast", forecast, steps)
        return Outlook.certain("forecast", price, inflow) if steps else None

    def tree(self, tree: ScenarioTree, steps: Steps | None) -> Outlook | None:
        order = _order_nodes(tree, self.findings)
        firsts = _first_steps(tree, order, steps, self.findings) if order and steps else None
        if not firsts or not steps or not self._fits("tree", sum(node.step_count for node in tree.nodes)):
            self._check_series(tree)
            return None
        price = self.price("tree.base", tree.base, steps) if tree.base.price_per_mwh else None
        inflow = self.inflow("tree.base", tree.base, steps)
        totals = _sibling_totals(tree)
        places = {tree.nodes[index].id: place for place, index in enumerate(order)}
        nodes = []
        for index in order:
            node, field = tree.nodes[index], f"tree.nodes[{index}].forecast"
            first, end = firsts[node.id], firsts[node.id] + node.step_count
            own = steps.between(first, end)
            own_price = self.price(field, node.forecast, own, None if price is None else price[first:end])
            own_inflow = self.inflow(field, node.forecast, own, inflow[:, first:end])
            chance = node.probability / (totals[node.parent] or 1)
            nodes.append(Node(node.id, places.get(node.parent), chance, first, own_price, own_inflow))
        outlook = Outlook(nodes)
        return outlook if self._fits("tree", len(outlook.leaves) * steps.count) else None

    def _check_series(self, tree: ScenarioTree) -> None:
        """Finds the faults that show without the nodes' steps."""
        price = self.price("tree.base", tree.base, None) if tree.base.price_per_mwh else None
        self.inflow("tree.base", tree.base, None)
        for index, node in enumerate(tree.nodes):
            self.price(f"tree.nodes[{index}].forecast", node.forecast, None, price)
            self.inflow(f"tree.nodes[{index}].forecast", node.forecast, None)

    def _fits(self, field: str, step_count: int) -> bool:
        if fits := step_count * (self.row_count + 1) <= MAX_TREE_VALUES:
            return fits
        description = f"has {step_count:,} steps in all for {self.row_count} reservoirs. Give fewer scenarios or steps."
        self.findings.add(field, Reason.TOO_LARGE, description)
        return False


def _sibling_totals(tree: ScenarioTree) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for node in tree.nodes:
        totals[node.parent] += node.probability
    return totals


def _order_nodes(tree: ScenarioTree, findings: Findings) -> list[int]:
    """The nodes in the request's order, but each after its parent. Empty if they form no tree."""
    _check_probabilities(tree, findings)
    before = len(findings.faults)
    if not tree.nodes:
        findings.add("tree.nodes", Reason.MISSING, "is empty. Give at least one node.")
    findings.unique((f"tree.nodes[{index}].id", node.id) for index, node in enumerate(tree.nodes))
    names = dict.fromkeys(node.id for node in tree.nodes)
    children: dict[str, list[int]] = defaultdict(list)
    for index, node in enumerate(tree.nodes):
        findings.at_least(f"tree.nodes[{index}].step_count", node.step_count, 1)
        if node.parent:
            findings.known(f"tree.nodes[{index}].parent", node.parent, names, "node")
        children[node.parent].append(index)
    if len(findings.faults) > before:
        return []
    order, ready = [], children[""]
    while ready:
        order.append(heapq.heappop(ready))
        for child in children[tree.nodes[order[-1]].id]:
            heapq.heappush(ready, child)
    if unreached := set(range(len(tree.nodes))) - set(order):
        description = f"is {quoted(tree.nodes[min(unreached)].parent)}, which leads in a circle. Lead it to a top node."
        findings.add(f"tree.nodes[{min(unreached)}].parent", Reason.INCONSISTENT, description)
        return []
    return order


def _check_probabilities(tree: ScenarioTree, findings: Findings) -> None:
    for index, node in enumerate(tree.nodes):
        findings.within(f"tree.nodes[{index}].probability", node.probability, 0, 1 + PROBABILITY_TOLERANCE)
    firsts = {node.parent: index for index, node in reversed(list(enumerate(tree.nodes)))}
    for parent, total in _sibling_totals(tree).items():
        if abs(total - 1) > PROBABILITY_TOLERANCE:
            siblings = f"the children of {quoted(parent)}" if parent else "the top nodes"
            description = f"and the other probabilities of {siblings} sum to {total:.10g}. Make them sum to 1."
            findings.add(f"tree.nodes[{firsts[parent]}].probability", Reason.INCONSISTENT, description)


def _first_steps(tree: ScenarioTree, order: list[int], steps: Steps, findings: Findings) -> dict[str, int] | None:
    before, parents = len(findings.faults), {node.parent for node in tree.nodes}
    firsts, ends = {}, {"": 0}
    for index in order:
        node = tree.nodes[index]
        firsts[node.id], ends[node.id] = ends[node.parent], ends[node.parent] + node.step_count
        if node.id not in parents and ends[node.id] != steps.count:
            findings.add(
                f"tree.nodes[{index}].step_count",
                Reason.WRONG_LENGTH,
                f"is {node.step_count}, so scenario {quoted(node.id)} has {ends[node.id]} steps, but "
                f"{steps.describe()}. Make each path from a top node to a leaf cover the horizon.",
            )
    return firsts if len(findings.faults) == before else None
