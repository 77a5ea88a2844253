"""What each step of each node earns by its release, and what its end volume costs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.case import Case
from headrace_service.domain.coupling import EndValue
from headrace_service.domain.lattice import side_by_side
from headrace_service.domain.markets import StepBlock
from headrace_service.domain.outlook import Outlook
from headrace_service.planning.optimise import solver_for
from headrace_service.planning.water_values.crests import closed
from headrace_service.planning.water_values.figures import Money, read_figures
from headrace_service.planning.water_values.sdp.profiles import GAIN, QUANTITY, Profile, trace
from headrace_service.planning.water_values.study import Study
from headrace_service.programs.budget import Budget
from headrace_service.programs.linear import Linear
from headrace_service.programs.program import Form
from headrace_service.river.breaches import DRY, OVERFLOW
from headrace_service.river.model import RiverModel

# A profile's figures, after its quantity and gain.
MONEY = slice(2, 2 + len(Money))
POWER, SPILL, OVER_CREST = MONEY.stop, MONEY.stop + 1, MONEY.stop + 2
_FINES = MONEY.start + Money.FINES
# Running dry or over costs this much more than any other limit.
_PHYSICAL = 30.0


class StepGains:
    """In the money of each step's end. Hard limits give way at `fine` times the dearest water.

    The river is written once, with the first node of every stage as one scenario, the second as another, and so on.
    """

    def __init__(self, study: Study, fine: float, budget: Budget) -> None:
        self.study, self.fine, self._budget = study, fine, budget
        self._steepest = _PHYSICAL * fine * study.dearest_water
        case, stages = study.case, study.chain.stages
        nodes = np.arange(max(stage.node_count for stage in stages))
        price = np.concatenate([stage.price[nodes % stage.node_count] for stage in stages], axis=1)
        inflow = np.concatenate([stage.inflow[nodes % stage.node_count] for stage in stages], axis=2)
        self._dry = {
            name: np.concatenate([own[name][nodes % len(own[name])] for own in study.dry_spillways], axis=1)
            for name in study.dry_spillways[0]
        }
        self._model = RiverModel(_part_of(case, side_by_side(price, inflow), volumes=False), elastic=1.0)
        self.lowest, self.highest = float(study.lowest[0]), float(study.lowest[0] + study.storage[0])
        self.inflow = self._model.case.outlook.inflow[0] * self._model.slots.cell_mm3
        self.discount = case.discount / np.append(1.0, case.discount[:-1])
        self.releases = self._by_release(Linear.of(np.zeros(len(self.inflow))), dry=False)
        quantities = [it.quantity for it in case.limits] + [it.quantity for it in case.targets]
        self.volumes = self._by_volume() if "volume" in quantities else None

    def cells(self, step: int, nodes: Ints) -> Ints:
        return nodes * self.study.case.steps.count + step

    @cached_property
    def below_crest(self) -> Profile:
        """By release, with the spillways dry."""
        return self._by_release(Linear.of(np.zeros(len(self.inflow))), dry=True)

    @cached_property
    def all_or_nothing(self) -> list[Profile]:
        """With no load block running, then the dearest, and so on. The gain holds a reward for keeping to that."""
        model, slots = self._model, self._model.slots
        ranks = np.argsort(np.argsort(-slots.price.reshape(-1, slots.block_count), kind="stable")).ravel()
        discharge, profiles = model.total("flow", model.case.network.machines), []
        for running in range(slots.block_count + 1):
            pull = np.where(ranks < running, 2.0, -2.0) * self.study.dearest_water
            profiles.append(self._by_release(slots.mean(discharge * pull) * slots.cell_mm3, dry=False))
        return profiles

    def volume_cost(self, step: int, volumes: Floats) -> Floats | float:
        if self.volumes is None:
            return 0.0
        return np.asarray(np.interp(volumes, *self.volumes.corners[step, :, :2].T))

    def volume_kinks(self, step: int) -> Floats:
        return np.empty(0) if self.volumes is None else self.volumes.corners[step, :, QUANTITY]

    def _by_release(self, pull: Linear, *, dry: bool) -> Profile:
        model, network = self._model, self._model.case.network
        release = model.slots.mean(model.total("flow", network.members(network.routes))) * model.slots.cell_mm3
        spillways = model.total("flow", [name for name, way in network.waterways.items() if way.kind == "spillway"])
        most = self.highest - self.lowest + np.maximum(self.inflow, 0)
        form = _unbalanced(model)
        for flow in model.flows.values():
            room = (most / model.slots.cell_mm3)[model.slots.cell[flow.entries]] / model.case.shares.min()
            form = form.bounded(flow.columns, 0.0, np.minimum(form.upper[flow.columns], room))
        form = form.fixed(spillways.columns, 0.0) if dry else closed(model, form, self._dry)
        figures = self._figures(model, release, model.slots.mean(spillways))
        figures[GAIN] += pull
        first, pieces = trace(form, figures, self._steepest, solver_for(model.case, looping=True), self._budget)
        under, over = self._beyond(np.maximum(-self.inflow, 0) + first[:, QUANTITY], 1), self._beyond(most, -1)
        return Profile.of(first - under, np.concatenate([pieces, under[:, None], over[:, None]], axis=1))

    def _by_volume(self) -> Profile:
        case = self.study.case
        nothing = Outlook.certain("volumes", 0 * case.outlook.price, case.outlook.inflow)
        whole = StepBlock("", 1.0, 1.0, nothing.price)
        model = RiverModel(replace(_part_of(case, nothing, volumes=True), reserves=[], blocks=[whole]), elastic=1.0)
        (store,), form = model.stores.values(), _unbalanced(model)
        past_bounds = [give.amount.columns for give in model.ledger.gives if give.side in (DRY, OVERFLOW)]
        figures = self._figures(model, store.volume, store.volume * 0.0)
        form = form.fixed(np.concatenate(past_bounds), 0.0)
        return Profile.of(*trace(form, figures, self._steepest, solver_for(case, looping=True), self._budget))

    def _figures(self, model: RiverModel, quantity: Linear, over_crest: Linear) -> list[Linear]:
        figures = read_figures(model, self.study.dearest_water)
        money = [
            part * (self.fine if kind is Money.FINES else 1.0) for kind, part in zip(Money, figures.money, strict=True)
        ]
        return [quantity, Linear.total(money, len(quantity)), *money, figures.power, figures.spills[0], over_crest]

    def _beyond(self, widths: Floats, sign: int) -> Floats:
        """A piece in which the reservoir runs dry, or over."""
        piece = np.zeros((len(widths), OVER_CREST + 1))
        piece[:, QUANTITY] = widths
        piece[:, GAIN] = piece[:, _FINES] = sign * self._steepest * widths
        return piece


def _part_of(case: Case, outlook: Outlook, *, volumes: bool) -> Case:
    """With the limits and targets on volume, or with all the others."""
    limits = [limit for limit in case.limits if (limit.quantity == "volume") == volumes]
    targets = [target for target in case.targets if (target.quantity == "volume") == volumes]
    return replace(case, outlook=outlook, limits=limits, targets=targets, end_value=EndValue(), discount_rate=0.0)


def _unbalanced(model: RiverModel) -> Form:
    """The program without its water balance, so that each cell stands alone."""
    form = model.ledger.program.compile()
    kept = np.setdiff1d(np.arange(len(form.row_lower)), next(iter(model.balances.values())).rows)
    return replace(
        form, matrix=form.matrix[kept], row_lower=form.row_lower[kept], row_upper=form.row_upper[kept], exclusions=()
    )
