"""Inflow risk: a scenario's volume is the plan's, plus the running sum of the difference in inflow."""

from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.horizon import moment
from headrace_service.domain.inflow_risk import InflowFan
from headrace_service.domain.results import Schedule, StepValues
from headrace_service.planning.mid_term.periods import totals, week_edges
from headrace_service.planning.review import Reviewed
from headrace_service.programs.linear import Linear
from headrace_service.river.model import RiverModel
from headrace_service.river.reservoirs import is_junction
from headrace_service.river.valuation import energy_content

# Lost water is priced at least at this much for each MWh, or a negative price would pay for floods.
LEAST_PRICE = 1.0
_SHOWN = 1e-6  # Mm3


@dataclass(frozen=True, eq=False)
class ExposedScenario:
    counts: bool
    volumes_mm3: dict[str, StepValues]
    broken_reservoirs: list[str]
    weekly_energy_mwh: Floats


@dataclass(frozen=True, eq=False)
class InflowExposure:
    coverage: float
    scenarios: list[ExposedScenario]
    breaking_count: int
    breaking_counts: dict[str, int]
    cost: float
    achieved_price_per_mwh: float | None
    week_times: list[datetime]
    weekly_energy_mwh: Floats


class Exposure:
    """Arrays are by scenario, reservoir with storage, and step."""

    def __init__(self, case: Case, fan: InflowFan) -> None:
        self.case, self.steps, energy = case, case.steps.between(0, fan.inflows.shape[2]), energy_content(case)
        difference = np.nan_to_num(fan.inflows - case.outlook.inflow[:, : self.steps.count])
        extra = dict(zip(case.network.reservoirs, difference.transpose(1, 0, 2) * self._mm3, strict=True))
        self.wetness = np.sum(list(extra.values()), axis=(0, 2))
        self.extra_energy = np.sum([energy.to_sea[name] * water for name, water in extra.items()], axis=0)
        for name in reversed(case.network.sea_first):  # a junction passes on what it cannot hold
            if is_junction(case, name) and (way := energy.best_ways.get(name)) and way.destination:
                extra[way.destination] = extra[way.destination] + extra[name]
        self.offsets = {name: water.cumsum(axis=1) for name, water in extra.items() if not is_junction(case, name)}
        price = np.maximum(case.outlook.price[: self.steps.count], LEAST_PRICE)
        self.rates = {name: energy.to_sea[name] * price * self.steps.hours / 24 / len(difference) for name in extra}

    @property
    def _mm3(self) -> Floats:
        return MM3_PER_M3S_HOUR * self.steps.hours

    def counted(self, coverage: float) -> Bools:
        count = len(self.wetness)
        dropped, ranks = int(count * (1 - coverage) / 2 + 1e-9), np.argsort(np.argsort(self.wetness, kind="stable"))
        return np.asarray((ranks >= dropped) & (ranks < count - dropped) & (coverage > 0))

    def charge(self, coverage: float, model: RiverModel) -> None:
        """Adds the cost to a model. Its shape is the same at every coverage, so one's basis can start another."""
        cells, counted = np.arange(self.steps.count), self.counted(coverage)
        for name, offsets in self.offsets.items():
            volume, (lowest, highest) = model.stores[name].volume[cells], self._bounds(name)
            least, most = self._reach(name)
            self._charge_above(model, name, volume, highest - offsets, most, counted)
            self._charge_above(model, name, -volume, offsets - lowest, -least, counted)

    def _charge_above(
        self, model: RiverModel, name: str, amount: Linear, starts: Floats, most: float, counted: Bools
    ) -> None:
        """Each scenario costs from its own start upwards. The sum is convex, so one row and a piece each will do."""
        order = np.argsort(starts, axis=0, kind="stable")
        starts, slopes = np.take_along_axis(starts, order, axis=0), counted[order].cumsum(axis=0) * self.rates[name]
        widths = np.diff(starts, axis=0, append=np.inf)
        used = (starts < most) & (widths > 0)
        step, unit, count = np.nonzero(used)[1], model.stores[name].unit, self.steps.count
        pieces = unit * model.ledger.program.add_columns(f"{name} at risk", len(step), upper=widths[used] / unit)
        beyond = (amount - starts[0] - pieces.summed_into(step, count)) / unit
        model.ledger.program.require(f"{name} at risk", beyond[used.any(axis=0)] <= 0.0)
        model.ledger.earn((pieces * -slopes[used]).summed_into(step, model.slots.cell_count))

    def _bounds(self, name: str) -> tuple[Floats, Floats]:
        reservoir, count = self.case.network.reservoirs[name], self.steps.count
        own = [it for it in self.case.limits if it.hard and it.quantity == "volume" and it.members == (name,)]
        lowest = np.max([np.full(count, reservoir.min_volume_mm3), *(it.lowest[:count] for it in own)], axis=0)
        return lowest, np.min([np.full(count, reservoir.max_volume_mm3), *(it.highest[:count] for it in own)], axis=0)

    def _reach(self, name: str) -> tuple[float, float]:
        """The least and most that a plan can hold."""
        reservoir = self.case.network.reservoirs[name]
        start = self.case.state.volume(reservoir)
        flooded = start > reservoir.max_volume_mm3
        return min(reservoir.min_volume_mm3, start), np.inf if flooded else reservoir.max_volume_mm3

    def judge(self, coverage: float, schedule: Schedule) -> InflowExposure:
        """From the schedule alone, scenario by scenario."""
        count, counted, weeks = self.steps.count, self.counted(coverage), week_edges(self.steps)
        volumes = {name: schedule.reservoirs[name].volume_mm3[:count] + it for name, it in self.offsets.items()}
        outside = {name: np.abs(it - np.clip(it, *self._bounds(name))) for name, it in volumes.items()}
        broken = {name: (it > _SHOWN).any(axis=1) for name, it in outside.items()}
        cost = sum(
            (it[counted] @ (self.rates[name] * self.case.discount[:count])).sum() for name, it in outside.items()
        )
        energy = schedule.net_power_mw[:count] * self.steps.hours
        scenarios = [
            ExposedScenario(
                bool(counted[at]),
                {name: StepValues(np.round(it[at], 9)) for name, it in volumes.items()},
                [name for name, it in broken.items() if it[at]],
                totals(self.steps, energy + self.extra_energy[at], weeks),
            )
            for at in range(len(counted))
        ]
        counts = (sum(bool(it.broken_reservoirs) for it in scenarios), {it: int(broken[it].sum()) for it in broken})
        weekly = ([moment(it) for it in weeks], totals(self.steps, energy, weeks))
        return InflowExposure(coverage, scenarios, *counts, float(cost), self._achieved_price(schedule), *weekly)

    def _achieved_price(self, schedule: Schedule) -> float | None:
        sales = made = 0.0
        for share, block in zip(self.case.shares, schedule.blocks, strict=True):
            for name, machine in self.case.network.machines.items():
                energy = (machine.sign > 0) * share * self.steps.hours * block.units[name].power_mw[: self.steps.count]
                sales, made = sales + energy @ block.price_per_mwh[: self.steps.count], made + energy.sum()
        return sales / made if made > 1e-9 else None


def with_cost(reviewed: Reviewed, exposure: InflowExposure) -> Reviewed:
    before = reviewed.breakdown
    breakdown = replace(before, penalties=before.penalties - exposure.cost, total=before.total - exposure.cost)
    return replace(reviewed, breakdown=breakdown, schedule=replace(reviewed.schedule, breakdown=breakdown))
