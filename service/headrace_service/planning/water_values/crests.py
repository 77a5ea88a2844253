"""Where a reservoir may not be full, so that its spillways are dry.

Values are concave only if a spillway may run at any volume, and a policy would then count on one to meet a hard
target. But where a full reservoir could no longer be drawn down in time, no policy that keeps the limits spills.
"""

from collections.abc import Mapping

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR, Bools, Floats
from headrace_service.domain.case import Case
from headrace_service.domain.lattice import Chain
from headrace_service.programs.program import Form
from headrace_service.river.model import RiverModel


def dry_spillways(case: Case, chain: Chain) -> list[dict[str, Bools]]:
    """For each stage and each spillway that is ever dry for certain: whether it is, by node and step."""
    spillways = [way for way in case.network.waterways.values() if way.kind == "spillway"]
    capped = [name for name in {way.source for way in spillways} if np.isfinite(_caps(case, name)).any()]
    dry = {name: _never_full(case, chain, name) for name in capped}
    return [{way.id: dry[way.source][at] for way in spillways if way.source in dry} for at in range(len(chain.stages))]


def closed(model: RiverModel, form: Form, dry: Mapping[str, Bools]) -> Form:
    """For a model with the nodes side by side."""
    for name, cells in dry.items():
        flow = model.flows[name]
        form = form.fixed(flow.columns[cells.ravel()[model.slots.cell[flow.entries]]], 0.0)
    return form


def _caps(case: Case, name: str) -> Floats:
    """By step: the most that hard limits and targets allow in the reservoir."""
    caps = np.full(case.steps.count, np.inf)
    for limit in case.limits:
        if limit.hard and limit.quantity == "volume" and name in limit.members:
            caps = np.minimum(caps, limit.highest)
    for target in case.targets:
        if target.penalty is None and target.quantity == "volume" and name in target.members:
            caps[target.end - 1] = min(caps[target.end - 1], target.amount)
    return caps


def _never_full(case: Case, chain: Chain, name: str) -> list[Bools]:
    """Works back the highest volume from which every path can keep the caps, with all other ways out at full."""
    network, caps, row = case.network, _caps(case, name), list(case.network.reservoirs).index(name)
    gates = [way.max_flow_m3s for way in network.waterways.values() if way.source == name and way.kind == "gate"]
    most = sum(np.inf if flow is None else flow for flow in gates)
    most += sum(machine.max_discharge_m3s for machine in network.machines.values() if machine.route.source == name)
    crest, mm3 = network.reservoirs[name].max_volume_mm3 - 1e-6, MM3_PER_M3S_HOUR * case.steps.hours
    highest, found = np.full(chain.stages[-1].onward.shape[1], np.inf), list[Bools]()
    for stage in [*reversed(chain.stages)] * (1 + chain.repeats):
        highest = np.where(stage.onward > 0, highest, np.inf).min(axis=1)
        found.append(dry := np.empty(stage.price.shape, dtype=bool))
        for at, step in reversed(list(enumerate(range(stage.first, stage.end)))):
            highest = np.minimum(highest, caps[step])
            dry[:, at] = highest < crest
            highest = np.where(dry[:, at], highest + (most - stage.inflow[:, row, at]) * mm3[step], np.inf)
    return found[::-1][: len(chain.stages)]
