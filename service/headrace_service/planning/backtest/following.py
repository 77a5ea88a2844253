"""How the river keeps to releases that were planned for another price and inflow."""

from collections.abc import Mapping

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR
from headrace_service.programs.linear import Linear
from headrace_service.river.model import RiverModel

# Revenue counts this little, so that it only gets the most power out of the planned water.
_REVENUE_SHARE = 1e-3
# What a departure costs for each Mm3, in multiples of the price: far above that revenue, and far below a real penalty.
_DEPARTURE = 30.0
# More than planned through a waterway costs this many departures, so that a full lake runs its turbines first.
_SPILL = 5.0


def follow(flows_m3s: Mapping[str, float], model: RiverModel) -> None:
    """A market for one step, by unit, pump or waterway. A spillway is no one's choice, so it has no plan."""
    case, program = model.case, model.ledger.program
    scale = max(float(np.abs(case.outlook.price).max()), 1.0) * max(*model.energy.to_sea.values(), 1000.0) / 1000
    mm3, cost = MM3_PER_M3S_HOUR * float(case.steps.hours[0]), _DEPARTURE * scale
    program.earn(model.ledger.revenue * (_REVENUE_SHARE - 1))

    def hold(flow: Linear, wanted: float, for_more: float, for_less: float) -> None:
        more, less = (program.add_columns(name, 1) for name in ("more than planned", "less than planned"))
        program.require("planned", (flow - more + less).equals(wanted))
        program.earn((more * for_more + less * for_less) * -mm3)

    for fleet in model.fleets:
        hold(fleet.discharge, sum(flows_m3s.get(machine.id, 0.0) for machine in fleet.machines), cost, cost)
    for name, way in case.network.waterways.items():
        wanted = flows_m3s.get(name, 0.0) if way.kind == "gate" else 0.0
        hold(model.flows[name], wanted, _SPILL * cost, cost + way.cost_per_mm3)
