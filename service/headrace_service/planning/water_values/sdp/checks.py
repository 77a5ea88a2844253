"""What a grid of one volume cannot honour."""

import numpy as np

from headrace_service.domain.faults import Findings, Reason, keyed, quoted
from headrace_service.planning.water_values.study import Study

DEFAULT_VOLUMES = 200
MAX_GRID_VALUES = 25_000_000
MAX_TABLE_VALUES = 4_000_000
_MAX_FLOWS = 2_000_000
_MEND = "Use METHOD_SDDP."


def grid_size(study: Study, volume_count: int) -> int:
    return volume_count * study.case.steps.count * max(stage.node_count for stage in study.chain.stages)


def check_sdp(study: Study, findings: Findings) -> None:
    case, count = study.case, study.sdp.volume_count or DEFAULT_VOLUMES
    if study.sdp.aggregate:
        _check_aggregation(study, findings)
    elif len(study.storage) > 1:
        description = f"has {len(study.storage)} reservoirs, and SDP takes one. Use METHOD_SDDP, or set sdp.aggregate."
        findings.add("watercourse.reservoirs", Reason.INCONSISTENT, description)
    if not study.storage.any():
        findings.add("watercourse.reservoirs", Reason.INCONSISTENT, f"have no storage to lay a grid over. {_MEND}")
    for name, volume, lowest, storage in zip(
        case.network.reservoirs, case.start_volumes, study.lowest, study.storage, strict=True
    ):
        if not lowest - 1e-9 <= volume <= lowest + storage + 1e-9:
            description = f"is {volume:g}, outside the reservoir's bounds and so off the grid of SDP. {_MEND}"
            findings.add(keyed("state.volumes_mm3", name), Reason.OUT_OF_RANGE, description)
    _check_memory(study, findings)
    nodes, objects = (
        sum(it.node_count for it in study.chain.stages),
        len(case.network.machines) + len(case.network.routes),
    )
    if grid_size(study, count) > MAX_GRID_VALUES or grid_size(study, objects * len(case.blocks)) > _MAX_FLOWS:
        description = f"has {grid_size(study, 1):,} steps in all, too many for SDP with {count} volumes."
        findings.add("lattice", Reason.TOO_LARGE, f"{description} Give fewer nodes, steps or sdp.volume_count.")
    elif study.sdp.report_tables and nodes * count > MAX_TABLE_VALUES:
        description = f"asks for {nodes * count:,} rows, and {MAX_TABLE_VALUES:,} fit. Lower sdp.volume_count."
        findings.add("sdp.report_tables", Reason.TOO_LARGE, description)


def _check_memory(study: Study, findings: Findings) -> None:
    """The volume is all that one step hands to the next."""
    case, why = study.case, f"ties one step to the next, which SDP cannot follow. {_MEND}"
    for index, limit in enumerate(case.limits):
        if np.isfinite(limit.max_change).any():
            findings.add(f"watercourse.limits[{index}].max_change_per_hour", Reason.INCONSISTENT, why)
    for target in case.targets:
        if target.end - target.first > 1:
            findings.add("production_targets", Reason.INCONSISTENT, f"has {quoted(target.id)}, which {why}")
    for index, market in enumerate(case.reserves):
        if market.repeats[1:].any():
            findings.add(f"reserve_markets[{index}].period", Reason.INCONSISTENT, why)


def _check_aggregation(study: Study, findings: Findings) -> None:
    case, why = study.case, f"which one reservoir of energy cannot stand for. {_MEND}"
    if case.network.watercourse.pumps:
        findings.add("watercourse.pumps", Reason.INCONSISTENT, f"move water between reservoirs, {why}")
    if study.storage.any() and not study.storage @ np.array(list(study.energy.to_sea.values())):
        findings.add("sdp.aggregate", Reason.INCONSISTENT, f"is true, but no stored water reaches a plant. {_MEND}")

    def keeps(quantity: str, members: tuple[str, ...]) -> bool:
        plants = {case.network.machines[name].route.id if name in case.network.machines else "" for name in members}
        return quantity == "power" or (quantity == "flow" and len(plants) == 1 and "" not in plants)

    for index, limit in enumerate(case.limits):
        if not keeps(limit.quantity, limit.members):
            description = f"({quoted(limit.id)}) is on neither power nor the flow of one plant, {why}"
            findings.add(f"watercourse.limits[{index}]", Reason.INCONSISTENT, description)
    for target in case.targets:
        if not keeps(target.quantity, target.members):
            field = "targets" if target.quantity == "volume" else "production_targets"
            findings.add(field, Reason.INCONSISTENT, f"has one for {quoted(target.id)}, {why}")
