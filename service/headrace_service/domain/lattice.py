"""A lattice as a request gives it, and laid over the steps as a chain of stages."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats, Model
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.forecasts import MAX_TREE_VALUES, PROBABILITY_TOLERANCE, Forecast, ForecastReader
from headrace_service.domain.horizon import Steps
from headrace_service.domain.outlook import Node, Outlook


class LatticeNode(Model):
    forecast: Forecast = Forecast()
    transition_probabilities: tuple[float, ...] = ()


class LatticeStage(Model):
    step_count: int = 0
    nodes: tuple[LatticeNode, ...] = ()


class Lattice(Model):
    stages: tuple[LatticeStage, ...] = ()
    initial_probabilities: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Stage:
    """Steps `first` to `end - 1`. `price` is by node and step, and `inflow` by node, reservoir and step.

    `onward` has a row for each node and a column for each node that follows. Where all ends, one column follows.
    """

    first: int
    end: int
    price: Floats
    inflow: Floats
    onward: Floats

    @property
    def node_count(self) -> int:
        return len(self.price)

    @property
    def step_count(self) -> int:
        return self.end - self.first

    def side_by_side(self) -> Outlook:
        """The nodes as scenarios of the stage alone, each counted in full."""
        return side_by_side(self.price, self.inflow)


def side_by_side(prices: Floats, inflows: Floats) -> Outlook:
    return Outlook(
        [Node(str(at), None, 1.0, 0, *course) for at, course in enumerate(zip(prices, inflows, strict=True))]
    )


@dataclass(frozen=True, eq=False)
class Chain:
    """An edge is the start of the stage with the same number, or the end of the last."""

    stages: Sequence[Stage]
    initial: Floats
    repeats: bool

    @cached_property
    def chances(self) -> list[Floats]:
        """Of each node, by stage."""
        chances = [self.initial]
        for stage in self.stages[:-1]:
            chances.append(chances[-1] @ stage.onward)
        return chances

    @cached_property
    def edge_steps(self) -> list[int]:
        return [0, *(stage.end for stage in self.stages)]

    @cached_property
    def path_count(self) -> float:
        """Paths that can happen, counted no further than 1e18."""
        counts = (self.initial > 0).astype(float)
        for stage in self.stages[:-1]:
            counts = np.minimum(counts @ (stage.onward > 0), 1e18)
        return float(counts.sum())

    def mean(self) -> Outlook:
        pairs = list(zip(self.chances, self.stages, strict=True))
        price = np.concatenate([chances @ stage.price for chances, stage in pairs])
        inflow = np.concatenate([np.tensordot(chances, stage.inflow, 1) for chances, stage in pairs], axis=1)
        return Outlook.certain("mean", price, inflow)


def read_lattice(lattice: Lattice, reader: ForecastReader, steps: Steps | None, *, repeats: bool) -> Chain | None:
    """None if the lattice has a fault, or there are no steps to lay it over."""
    findings, before = reader.findings, len(reader.findings.faults)
    if not _has_stages(lattice, findings):
        return None
    steps = steps if steps and _covers(lattice, steps, reader) else None
    counts = [len(stage.nodes) for stage in lattice.stages]
    given = lattice.initial_probabilities or ((1.0,) if counts[0] == 1 else ())
    initial = _read_chances("lattice.initial_probabilities", given, counts[0], "the first stage", findings)
    stages, first = [], 0
    for index, stage in enumerate(lattice.stages):
        own = steps.between(first, first + stage.step_count) if steps else None
        nodes = [(f"lattice.stages[{index}].nodes[{at}]", node) for at, node in enumerate(stage.nodes)]
        price = np.array([reader.price(f"{field}.forecast", node.forecast, own) for field, node in nodes])
        inflow = np.array([reader.inflow(f"{field}.forecast", node.forecast, own) for field, node in nodes])
        onward = np.array([_read_onward(field, node, index, counts, repeats, findings) for field, node in nodes])
        stages.append(Stage(first, first + stage.step_count, price, inflow, onward))
        first += stage.step_count
    return Chain(stages, initial, repeats) if steps and len(findings.faults) == before else None


def _has_stages(lattice: Lattice, findings: Findings) -> bool:
    before = len(findings.faults)
    if not lattice.stages:
        findings.add("lattice.stages", Reason.MISSING, "is empty. Give at least one stage.")
    for index, stage in enumerate(lattice.stages):
        findings.at_least(f"lattice.stages[{index}].step_count", stage.step_count, 1)
        if not stage.nodes:
            findings.add(f"lattice.stages[{index}].nodes", Reason.MISSING, "is empty. Give at least one node.")
    if len(findings.faults) > before:
        return False
    counts = np.array([len(stage.nodes) for stage in lattice.stages])
    if (moves := int(counts @ np.roll(counts, 1))) > MAX_TREE_VALUES:
        description = f"has {moves:,} transitions, and at most {MAX_TREE_VALUES:,} fit. Give fewer nodes."
        findings.add("lattice", Reason.TOO_LARGE, description)
    return len(findings.faults) == before


def _covers(lattice: Lattice, steps: Steps, reader: ForecastReader) -> bool:
    if (count := sum(stage.step_count for stage in lattice.stages)) != steps.count:
        description = f"have {count} steps in all, but {steps.describe()}. Make their step_counts cover the horizon."
        reader.findings.add("lattice.stages", Reason.WRONG_LENGTH, description)
        return False
    cells = sum(stage.step_count * len(stage.nodes) for stage in lattice.stages)
    if cells * (reader.row_count + 1) > MAX_TREE_VALUES:
        description = f"has {cells:,} steps in all for {reader.row_count} reservoirs. Give fewer nodes or steps."
        reader.findings.add("lattice", Reason.TOO_LARGE, description)
        return False
    return True


def _read_onward(
    field: str, node: LatticeNode, stage: int, counts: Sequence[int], repeats: bool, findings: Findings
) -> Floats:
    field, given = f"{field}.transition_probabilities", node.transition_probabilities
    if stage + 1 < len(counts):
        return _read_chances(field, given, counts[stage + 1], "the next stage", findings)
    if repeats:
        return _read_chances(
            field, given, counts[0], "the first stage, which follows as the horizon repeats,", findings
        )
    if given:
        description = f"has {len(given)} values, but no stage follows. Leave them out, or set repeat_horizon."
        findings.add(field, Reason.INCONSISTENT, description)
    return np.ones(1)


def _read_chances(field: str, given: Sequence[float], count: int, stage: str, findings: Findings) -> Floats:
    if len(given) != count:
        description = f"has {len(given)} values, but {stage} has {count} nodes. Give one for each."
        findings.add(field, Reason.WRONG_LENGTH, description)
    elif (lowest := min(given)) < 0:
        findings.within(f"{field}[{given.index(lowest)}]", lowest, 0, 1)
    elif abs((total := sum(given)) - 1) > PROBABILITY_TOLERANCE:
        findings.add(field, Reason.INCONSISTENT, f"sum to {total:.10g}. Make them sum to 1.")
    else:
        return np.asarray(np.array(given) / total)
    return np.zeros(count)
