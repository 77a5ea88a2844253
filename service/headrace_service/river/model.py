"""The river as one program. Every call starts from this, and adds only its market."""

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.limits import StepLimit
from headrace_service.domain.network import Machine
from headrace_service.domain.outlook import Outlook
from headrace_service.domain.watercourse import Quantity
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form, Program
from headrace_service.river import rules
from headrace_service.river.commitment import add_switching
from headrace_service.river.curves import best_point, operating_points, points_near, power_at
from headrace_service.river.envelope import add_envelope, stands_alone
from headrace_service.river.fleets import Fleet, add_fleet, group_machines, keep_pumps_and_turbines_apart
from headrace_service.river.floods import add_floods
from headrace_service.river.head import Around, Heads
from headrace_service.river.ledger import Ledger
from headrace_service.river.objective import FAINT, Weighing, value_end_water, weigh_scenarios
from headrace_service.river.reservoirs import add_store, balance_water
from headrace_service.river.slots import Slots
from headrace_service.river.valuation import end_value_planes, energy_content, stored_water
from headrace_service.river.waterways import add_waterways, spill_only_when_full

# Identical units stay apart in a program with fewer unit-steps than this, so that its search can be exact.
_MERGE_FROM = 150


class RiverModel:
    """Sells all power at its price. A market adds its own rows and costs through `ledger`, before `compile`.

    With `elastic`, hard limits give way at that many times the highest value that water can have. With a `program`,
    the river is written into that one, beside what it already holds.
    """

    def __init__(
        self, case: Case, *, around: Around | None = None, elastic: float | None = None, program: Program | None = None
    ) -> None:
        self.case, self.around, network = case, around, case.network
        self.energy = energy_content(case)
        self.planes = end_value_planes(case, self.energy)
        self.ledger = ledger = Ledger(
            case, None if elastic is None else elastic * self.dearest_water, program or Program()
        )
        self.slots = slots = ledger.slots
        self.weighing = Weighing(case.outlook)
        merge = not case.on_off or len(network.machines) * slots.count >= _MERGE_FROM
        self.fleets = [self._add_fleet(machines) for machines in group_machines(case, merge=merge)]
        keep_pumps_and_turbines_apart(ledger, self.fleets)
        urgency = 10 * max(self.dearest_water, case.highest_fine * max(self.energy.to_sea.values()))
        self.stores = {name: add_store(ledger, it, urgency) for name, it in network.reservoirs.items()}
        self.flows = add_waterways(ledger, self.stores)
        released = {name: self.total("flow", network.members([name])) for name in network.routes}
        self.balances = balance_water(ledger, self.stores, released)
        spill_only_when_full(ledger, self.stores, self.flows)
        if around:
            self._follow_head(around)
        self.net_power = Linear.total((fleet.power * float(fleet.lead.sign) for fleet in self.fleets), slots.count)
        ledger.sell(self.net_power * (slots.price * slots.hours))
        self.bounds = self._add_rules()
        self.floods = add_floods(ledger, self.planes, self.stores, self.flows)
        value_end_water(ledger, self.planes, self.end_water, stored_water(case, case.state), self.floods)

    def compile(self, *, money: bool = True) -> Form:
        """Without `money`, only the steering counts."""
        if money:
            self.weighing = weigh_scenarios(self.ledger)
        self.ledger.program.earn(-self.steering)
        form = self.ledger.program.compile()
        return replace(form, dual_guess=self._guess_duals(len(form.row_lower))) if money else form

    def under(self, outlook: Outlook) -> "RiverModel":
        """For reading a solution of this program, with its gains and inflows set to an outlook of the same shape."""
        model = copy(self)
        model.case = self.case.under(outlook)
        model.slots = Slots(model.case)
        return model

    def _guess_duals(self, row_count: int) -> Floats:
        """Water keeps its end value throughout. Without one, it is worth its energy at the mean price."""
        case, planes, duals = self.case, self.planes, np.zeros(row_count)
        values = planes.slopes[(planes.intercepts + planes.slopes @ case.start_volumes).argmin()]
        if not values.any():
            values = max(case.outlook.price.mean(), 0) * np.array(list(self.energy.to_sea.values()))
        by_cell = self.slots.cell_mm3 * case.outlook.probability * case.discount[case.outlook.step]
        for value, balance in zip(values, self.balances.values(), strict=True):
            duals[balance.rows] = value * by_cell[balance.cells] * self.slots.cell_count / len(balance.rows)
        return duals

    @property
    def steering(self) -> Linear:
        return self.ledger.steering * np.maximum(self.case.outlook.probability, 1000 * FAINT)

    def total(self, quantity: Quantity, members: Iterable[str], *, signed: bool = False) -> Linear:
        """Volume by cell, or flow or power by slot. With `signed`, the power that pumps draw is negative."""
        names = set(members)
        if quantity == "volume":
            return Linear.total((it.volume for name, it in self.stores.items() if name in names), self.slots.cell_count)
        fleets = [fleet for fleet in self.fleets if fleet.lead.id in names]
        if quantity == "power":
            return Linear.total((it.power * float(it.lead.sign if signed else 1) for it in fleets), self.slots.count)
        flows = [flow for name, flow in self.flows.items() if name in names]
        return Linear.total([*flows, *(fleet.discharge for fleet in fleets)], self.slots.count)

    @cached_property
    def end_water(self) -> list[Linear]:
        """For each reservoir, what the end value applies to in each scenario."""
        counted = float(not self.case.end_value.exclude_water_in_transit)
        last = self.case.outlook.last_cells
        return [store.volume[last] + self.balances[name].arriving * counted for name, store in self.stores.items()]

    @cached_property
    def dearest_water(self) -> float:
        """More than one Mm3 earns or saves anywhere in the request."""
        case, energy = self.case, max(*self.energy.to_sea.values(), 1.0)
        prices = [np.abs(case.outlook.price).max() * abs(it.factor) + np.abs(it.own_price).max() for it in case.blocks]
        per_unit = {"volume": case.steps.hours.max(), "flow": 1 / MM3_PER_M3S_HOUR, "power": energy}
        rates = [(limit.penalty or 0) * per_unit[limit.quantity] for limit in case.limits]
        rates += [(target.penalty or 0) * (energy if target.quantity == "power" else 1) for target in case.targets]
        rates += [way.cost_per_mm3 for way in case.network.waterways.values()]
        return float(max((max(prices) + 100) * energy, np.abs(self.planes.slopes).max(), *rates))

    @cached_property
    def heads(self) -> Heads:
        return self.around.heads(self.case, self.slots) if self.around else Heads.at_start(self.case)

    def _add_fleet(self, machines: list[Machine]) -> Fleet:
        case, lead, around = self.case, machines[0], self.around
        if stands_alone(lead, case):
            return add_envelope(self.ledger, machines)
        net_head = self.heads.net(lead) if lead.follows_head else None
        points, pinned = operating_points(lead, net_head, cross_zones=not case.on_off), None
        if case.on_off and around and around.discharge_reach is not None:
            pinned = around.plan.running_count(machines)
            if net_head:
                reach = around.discharge_reach * lead.max_discharge_m3s
                points = points_near(lead, net_head, around.plan.machines[lead.id].discharge, reach)
        fleet = add_fleet(self.ledger, machines, points, pinned)
        if case.on_off and lead.spec.minds_switching:
            add_switching(self.ledger, fleet)
        return fleet

    def _follow_head(self, around: Around) -> None:
        """Adds to each unit's power what a change of head would give it in the plan, within the plan's reach."""
        middles = {name: self.slots.spread((it.volume + it.before) / 2.0) for name, it in self.stores.items()}
        discharges = {it.id: fleet.discharge / float(fleet.size) for fleet in self.fleets for it in fleet.machines}
        for fleet in self.fleets:
            if net_head := self.heads.net(fleet.lead):
                planned, change = (
                    around.plan.machines[fleet.lead.id],
                    self.heads.change(fleet.lead, middles, discharges),
                )
                flow = planned.discharge if self.case.on_off else self._running_flow(fleet.lead, planned.discharge)
                head = net_head(flow)
                low, high = (power_at(fleet.lead, flow, head + shift) for shift in (-0.005, 0.005))
                fleet.power += change * (fleet.size * planned.power * (high - low) * 200 / np.maximum(high + low, 1e-9))
                reach = around.head_reach * np.maximum(head, 1.0)
                self.ledger.program.require(f"{fleet.lead.id} head", (change / reach).within(-1.0, 1.0))

    @staticmethod
    def _running_flow(machine: Machine, mean: Floats) -> Floats:
        """A unit that shares its step runs at its best point or above."""
        return np.maximum(mean, best_point(operating_points(machine))[0])

    def _add_rules(self) -> list[rules.Bound]:
        ledger, slots, bounds = self.ledger, self.slots, []
        for limit in self.case.limits:
            quantity = self.total(limit.quantity, limit.members)
            least, most = quantity - self._called(limit, up=False), quantity + self._called(limit, up=True)
            bounds += rules.add_bounds(ledger, limit, least, most)
            bounds += rules.add_ramping(ledger, limit, quantity if limit.quantity == "volume" else slots.mean(quantity))
        for target in self.case.targets:
            quantity = self.total(target.quantity, target.members, signed=True)
            bounds.append(
                rules.add_target(ledger, target, quantity if target.quantity == "volume" else slots.mean(quantity))
            )
        for market in self.case.reserves:
            held = (fleet.reserves[market.id] for fleet in self.fleets if market.id in fleet.reserves)
            bounds += rules.sell_reserve(ledger, market, Linear.total(held, slots.count))
        return bounds

    def _called(self, limit: StepLimit, *, up: bool) -> Linear | float:
        """A hard limit on power must hold when the reserves are called, too."""
        if limit.quantity != "power" or not limit.hard:
            return 0.0
        markets = [market.id for market in self.case.reserves if (market.up if up else market.down)]
        fleets = [fleet for fleet in self.fleets if fleet.lead.id in limit.members]
        return Linear.total(
            (it.reserves[name] for it in fleets for name in markets if name in it.reserves), self.slots.count
        )
