"""One stage of the river's program, for all its nodes at once, with a state coming in and a state going out."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue, StepTarget
from headrace_service.domain.forecasts import RiskAversion
from headrace_service.domain.handover import value_before
from headrace_service.domain.lattice import Stage
from headrace_service.domain.policy_options import StatePart
from headrace_service.domain.watercourse import State
from headrace_service.planning.water_values.crests import closed
from headrace_service.planning.water_values.figures import compile_for, read_figures
from headrace_service.planning.water_values.sddp.parts import Layout
from headrace_service.planning.water_values.study import Study
from headrace_service.programs.linear import Linear
from headrace_service.river import breaches
from headrace_service.river.head import Around
from headrace_service.river.model import RiverModel
from headrace_service.river.plan import MachinePlan, Plan

_ANY_HEAD = 10.0


class StageModel:
    """The nodes are scenarios side by side, which share only the `incoming` columns.

    A part of the state is its origin plus its unit times its column. `outgoing` is by part and node. With `heads`, a
    plan for the whole horizon, power follows head to first order around that plan.
    """

    def __init__(self, study: Study, stage: Stage, before: Layout, after: Layout, heads: Plan | None) -> None:
        self.study, self.stage, self.before, self.after = study, stage, before, after
        self.case = case = _stage_case(study, stage, before, heads)
        around = Around(_stage_plan(heads, stage, len(case.blocks)), _ANY_HEAD) if heads else None
        self.model = model = RiverModel(case, around=around, elastic=1.0)
        self.program, self._links = model.ledger.program, list[tuple[Ints, int, Floats]]()
        self.units, self.out_units = self._units(before), self._units(after)
        self.origins = np.array([self._origin(part) for part in before.parts])
        self.incoming = np.array(
            [self._take_in(part, unit) for part, unit in zip(before.parts, self.units, strict=True)]
        )
        self.outgoing = self._hand_on()
        self.figures = read_figures(model, study.dearest_water)
        form = closed(model, compile_for(model, self.figures), study.dry_spillways[study.chain.stages.index(stage)])
        rows, columns, factors = (
            np.concatenate([[], *(link[at] + 0 * link[0] for link in self._links)]) for at in range(3)
        )
        links = sparse.csr_array((factors, (rows.astype(int), columns.astype(int))), form.matrix.shape)
        self.form = replace(form, matrix=sparse.csr_array(form.matrix + links))

    def _units(self, layout: Layout) -> Floats:
        """Water is scaled like the flows that move it, as the river's own columns are."""
        flow, hours = float(self.model.slots.cell_mm3.min()), float(self.model.slots.cell_hours.min())
        measures = {("ramping", it.id): flow if it.quantity == "volume" else 1.0 for it in self.case.limits}
        measures |= {("produced", it.id): hours if it.quantity == "power" else flow for it in self.study.case.targets}
        measures |= {("offered", it.id): 1.0 for it in self.case.reserves}
        return np.array([measures.get((str(part.kind), part.id), flow) for part in layout.parts])

    def _origin(self, part: StatePart) -> float:
        if part.kind == "water":
            return self.case.state.volume(self.case.network.reservoirs[part.id])
        limits = [limit for limit in self.case.limits if limit.id == part.id and part.kind == "ramping"]
        return (value_before(limits[0], self.case) or 0.0) if limits else 0.0

    def _take_in(self, part: StatePart, unit: float) -> int:
        """The part's column, entered in the rows that it bears on."""
        model, slots, step = self.model, self.model.slots, self.case.outlook.step
        if part.kind == "water":
            return int(model.stores[part.id].extra.columns[0])
        given = self.program.add_columns(f"{part.id} {part.kind}", 1, upper=0.0)
        column = int(given.columns[0])
        if part.kind == "arriving":
            balance = model.balances[part.id]
            own = (step[balance.cells] == part.step) & (self._in_block(part) > 0 if part.load_block else True)
            self._links.append((balance.rows[own], column, -unit / slots.cell_mm3[balance.cells[own]]))
        elif part.kind == "ramping":
            bound = next(it for it in model.bounds if (it.kind, it.id) == ("ramping", part.id))
            own, signs = step[bound.cells] == 0, np.repeat([1.0, -1.0], len(bound.rows) // 2)
            self._links.append((bound.rows[own], column, (-unit * signs / slots.cell_hours[bound.cells])[own]))
        elif part.kind == "produced":
            for target, bound in zip(
                self.case.targets, [it for it in model.bounds if it.kind == "target"], strict=True
            ):
                if target.id == part.id and target.quantity != "volume":
                    self._links.append((bound.rows, column, np.full(len(bound.rows), unit)))
        else:
            own = (slots.step == 0) & (self._in_block(part) > 0)
            short = model.ledger.slack(part.id, breaches.RESERVE_SHORT, own, slots.hours, None)
            offered = given[np.zeros(own.sum(), dtype=np.int64)]
            self.program.require(f"{part.id} period", (model.ledger.offers[part.id] + short)[own].equals(offered))
        return column

    def _hand_on(self) -> Ints:
        count = self.stage.node_count
        amounts = [self._at_end(part) for part in self.after.parts]
        for place, arriving in self._on_its_way():
            amounts[place] += arriving
        handed = self.program.add_columns("state", len(amounts) * count, lower=-np.inf)
        self.program.require("state", handed.equals(Linear.stack(amounts) / np.repeat(self.out_units, count)))
        return handed.columns.reshape(-1, count)

    def _at_end(self, part: StatePart) -> Linear:
        """By node, and without water that is on its way."""
        model, slots, outlook = self.model, self.model.slots, self.case.outlook
        if part.kind == "water":
            return model.stores[part.id].volume[outlook.last_cells]
        if part.kind == "ramping":
            limit = next(it for it in self.case.limits if it.id == part.id)
            quantity = model.total(limit.quantity, limit.members)
            return (quantity if limit.quantity == "volume" else slots.mean(quantity))[outlook.last_cells]
        if part.kind == "produced":
            target = next(it for it in self.study.case.targets if it.id == part.id and it.quantity != "volume")
            scale = slots.cell_hours * (1.0 if target.quantity == "power" else MM3_PER_M3S_HOUR)
            made = slots.mean(model.total(target.quantity, target.members, signed=True))
            counted = made * (scale * (outlook.step + self.stage.first >= target.first))
            return counted.summed_into(outlook.node_of, self.stage.node_count) + self._given(part)
        if part.kind == "offered":
            return model.ledger.offers[part.id][(slots.step == self.stage.step_count - 1) & (self._in_block(part) > 0)]
        return Linear.of(np.zeros(self.stage.node_count))

    def _on_its_way(self) -> list[tuple[int, Linear]]:
        """What is released in the stage or before it and arrives after it, with its place in the state."""
        slots, after, edges = self.model.slots, self.after, self.case.steps.edges
        found = [
            (after.place_of_arrival(part.id, part.step - self.stage.step_count, part.load_block), self._given(part))
            for part in self.before.parts
            if part.kind == "arriving" and part.step >= self.stage.step_count
        ]
        for way in after.delayed:
            flow = self.model.total("flow", self.case.network.members([way.id]))
            arrivals = edges - edges[-1] + way.delay.total_seconds()
            for step in range(int(np.searchsorted(after.ahead, arrivals[-1]))):
                mm3 = np.diff(np.clip(arrivals, after.ahead[step], after.ahead[step + 1]))[slots.step] / 1e6
                for block in after.blocks_of(way.destination) if mm3.any() else ():
                    share = self._in_block(StatePart(load_block=block)) if block else slots.share
                    amount = (flow * (mm3 * share)).summed_into(slots.cell // (len(edges) - 1), self.stage.node_count)
                    found.append((after.place_of_arrival(way.destination, step, block), amount))
        return found

    def _given(self, part: StatePart) -> Linear:
        """By node: the part as it came in, or nothing."""
        count, place = self.stage.node_count, self.before.places.get(part)
        if place is None:
            return Linear.of(np.zeros(count))
        columns, units = np.full(count, self.incoming[place]), np.full(count, self.units[place])
        return Linear(np.arange(count), columns, units, np.zeros(count))

    def _in_block(self, part: StatePart) -> Ints:
        """By slot: 1 in the part's load block, and 0 in others."""
        names = [block.id for block in self.case.blocks]
        return np.asarray(self.model.slots.block == names.index(part.load_block), dtype=np.int64)


def _stage_case(study: Study, stage: Stage, before: Layout, heads: Plan | None) -> Case:
    """It starts from volumes that owe nothing to the request's, where it can, so that later requests get the same."""
    whole, first = study.case, stage.first
    within = (study.lowest <= whole.start_volumes) & (whole.start_volumes <= study.lowest + study.storage)
    volumes = whole.start_volumes
    if not whole.network.follows_head:
        volumes = np.where(within, study.lowest, volumes)
    elif heads and first:
        planned = np.clip(
            [each[first - 1] for each in heads.volumes.values()], study.lowest, study.lowest + study.storage
        )
        volumes = np.where(within, planned, volumes)
    case = whole.between(first, stage.end, stage.side_by_side())
    limits = [
        limit
        if StatePart(kind="ramping", id=limit.id) in before.places
        else replace(limit, max_change=np.append(np.inf, limit.max_change[1:]))
        for limit in case.limits
    ]
    targets = [_stage_target(it, stage) for it in whole.targets if it.first < stage.end and first < it.end]
    state = State(volumes_mm3=dict(zip(whole.network.reservoirs, volumes.tolist(), strict=True)))
    return replace(case, state=state, limits=limits, targets=targets, end_value=EndValue(), risk=RiskAversion())


def _stage_target(target: StepTarget, stage: Stage) -> StepTarget:
    """One that ends later costs nothing yet. It is kept, as the river must tell its members' power from the rest."""
    if target.end > stage.end:
        target = replace(target, end=stage.end, penalty=0.0)
    return replace(target, first=max(target.first, stage.first)).shifted(stage.first)


def _stage_plan(plan: Plan, stage: Stage, block_count: int) -> Plan:
    """The stage's part of a plan for one scenario, once for each node."""

    def own(values: Floats, width: int = block_count) -> Floats:
        return np.tile(values[stage.first * width : stage.end * width], stage.node_count)

    machines = {name: MachinePlan(own(it.discharge), own(it.power), {}) for name, it in plan.machines.items()}
    return Plan({name: own(volumes, 1) for name, volumes in plan.volumes.items()}, machines, {})
