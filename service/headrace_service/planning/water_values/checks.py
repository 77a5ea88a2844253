"""Which method a request gets, and what that method cannot take."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.case import Case, read_case
from headrace_service.domain.faults import Findings, Reason, quoted
from headrace_service.domain.forecasts import Forecast, ForecastReader
from headrace_service.domain.handover import value_before
from headrace_service.domain.horizon import Steps, iso, lay_out_steps
from headrace_service.domain.lattice import Chain, read_lattice
from headrace_service.domain.policy_options import check_policy_options
from headrace_service.domain.requests import ComputeWaterValuesRequest, WaterValueMethod
from headrace_service.domain.series import Series
from headrace_service.planning.optimise import check_solver
from headrace_service.planning.water_values.appraisal import most_paths
from headrace_service.planning.water_values.sddp.parts import Layout
from headrace_service.planning.water_values.sdp.checks import check_sdp
from headrace_service.planning.water_values.study import Study
from headrace_service.river.floods import tempting_ways

# Each of SDDP's nodes keeps a solver of its own.
_MAX_NODES, _MAX_NODE_STEPS, _MAX_PARTS = 5000, 1_500_000, 500
_NO_PRICE = Forecast(price_per_mwh=Series(values=(0.0,)))


@dataclass(frozen=True, eq=False)
class Checked:
    """There is a study if the request has a lattice."""

    method: WaterValueMethod
    case: Case
    study: Study | None = None


def check(request: ComputeWaterValuesRequest) -> Checked:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    check_solver(request.options, findings)
    findings.unique((f"value_times[{index}]", iso(time)) for index, time in enumerate(request.value_times))
    if request.lattice is not None:
        return _check_on_lattice(request, steps, findings)
    _refuse_lattice_settings(request, findings)
    if steps:
        for index, time in enumerate(request.value_times):
            steps.find_edge(f"value_times[{index}]", time, findings, first=1)
    case = read_case(request, request.tree or request.forecast, steps, findings, request.risk_aversion)
    return Checked("seasonal_plan", case)


def _is_set(request: ComputeWaterValuesRequest, field: str) -> bool:
    return bool(getattr(request, field) != ComputeWaterValuesRequest.model_fields[field].default)


def _refuse_lattice_settings(request: ComputeWaterValuesRequest, findings: Findings) -> None:
    mend = "a lattice: one with a single node in each stage is a forecast."
    if request.method in ("sdp", "sddp"):
        findings.add("method", Reason.INCONSISTENT, f"is METHOD_{request.method.upper()}, with no lattice. Give {mend}")
    for field in ("repeat_horizon", "sdp", "sddp", "simulation"):
        if _is_set(request, field):
            findings.add(field, Reason.INCONSISTENT, f"is set, with no lattice. Leave it out, or give {mend}")


def _check_on_lattice(request: ComputeWaterValuesRequest, steps: Steps | None, findings: Findings) -> Checked:
    assert request.lattice is not None
    reader = ForecastReader([reservoir.id for reservoir in request.watercourse.reservoirs], findings)
    chain = read_lattice(request.lattice, reader, steps, repeats=request.repeat_horizon)
    check_policy_options(request.sdp, request.sddp, request.simulation, findings)
    asked = _method_asked_for(request, findings)
    if request.repeat_horizon:
        _check_repeating(request, findings)
    edges = _value_edges(request, chain, steps, findings) if chain and steps else []
    case = read_case(request, _NO_PRICE, steps, findings, request.risk_aversion)
    assert chain is not None
    study = Study(case.under(chain.mean()), chain, edges, request.sdp, request.sddp, request.simulation)
    obstacles = Findings()
    check_sdp(study, obstacles)
    method = asked or ("sddp" if obstacles.faults or case.network.follows_head else "sdp")
    if method == "sdp":
        findings.faults += obstacles.faults
    else:
        _check_sddp(study, findings)
        study = replace(study, case=replace(study.case, warnings=(*case.warnings, *_flood_warnings(study))))
    if (count := request.simulation.path_count or 0) > most_paths(study):
        description = f"is {count:,}, and at most {most_paths(study):,} fit for this river and horizon. Give fewer."
        findings.add("simulation.path_count", Reason.TOO_LARGE, description)
    findings.refuse_if_any()
    return Checked(method, study.case, study)


def _method_asked_for(request: ComputeWaterValuesRequest, findings: Findings) -> WaterValueMethod | None:
    if request.method == "seasonal_plan":
        description = "is METHOD_SEASONAL_PLAN, which takes no lattice. Use METHOD_SDDP, or give a forecast or a tree."
        findings.add("method", Reason.INCONSISTENT, description)
    both: tuple[WaterValueMethod, ...] = ("sdp", "sddp")
    given = [name for name in both if _is_set(request, name)]
    method = request.method or next(iter(given), None)
    for name in given:
        if name != method:
            description = f"is set, but the method is METHOD_{str(method).upper()}. Leave it out, or change the method."
            findings.add(name, Reason.INCONSISTENT, description)
    return method


def _check_repeating(request: ComputeWaterValuesRequest, findings: Findings) -> None:
    if request.annual_discount_rate <= 0:
        description = (
            f"is {request.annual_discount_rate:g}, and repeat_horizon needs more than 0. Give one such as 0.05."
        )
        findings.add("annual_discount_rate", Reason.OUT_OF_RANGE, description)
    if _is_set(request, "end_value"):
        findings.add(
            "end_value", Reason.INCONSISTENT, "is set, but with repeat_horizon nothing ends. Keep one of them."
        )


def _value_edges(request: ComputeWaterValuesRequest, chain: Chain, steps: Steps, findings: Findings) -> list[int]:
    ends, edges = steps.edges[chain.edge_steps[1:]], []
    for index, time in enumerate(request.value_times):
        edges.append(1 + int(np.abs(ends - time.timestamp()).argmin()))
        if ends[edges[-1] - 1] != time.timestamp():
            nearest = iso(steps.time(chain.edge_steps[edges[-1]]))
            description = f"is {iso(time)}, which is not the end of a stage. The nearest is {nearest}."
            findings.add(f"value_times[{index}]", Reason.INCONSISTENT, description)
    return edges or [1]


def _flood_warnings(study: Study) -> Iterator[str]:
    for way, _ in tempting_ways(study.case, study.end_planes, loss=-1e-9):
        yield (
            f"end_value rates water higher below {quoted(way.id)} than above it. SDDP counts all that is on its way "
            "at the end, even beyond the room there. Lower that value, or set exclude_water_in_transit."
        )


def _check_sddp(study: Study, findings: Findings) -> None:
    case, stages = study.case, study.chain.stages
    if case.options.solver.lower() not in ("", "highs"):
        description = f"is {quoted(case.options.solver)}, but SDDP needs the warm starts of highs. Leave it out."
        findings.add("options.solver", Reason.INCONSISTENT, description)
    for limit in case.limits if study.chain.repeats else ():
        if np.isfinite(limit.max_change[0]) and value_before(limit, case) is None:
            description = f"does not say what {quoted(limit.id)} starts from, which repeat_horizon needs."
            findings.add("state.units", Reason.MISSING, f"{description} Give discharge_m3s and power_mw.")
    nodes, objects = sum(stage.node_count for stage in stages), len(case.network.machines) + len(case.network.routes)
    size = sum(stage.node_count * stage.step_count for stage in stages) * len(case.blocks) * objects
    if nodes > _MAX_NODES or size > _MAX_NODE_STEPS:
        description = f"has {nodes:,} nodes with {size:,} flows to decide, and SDDP holds {_MAX_NODES:,} and"
        findings.add("lattice", Reason.TOO_LARGE, f"{description} {_MAX_NODE_STEPS:,}. Give fewer nodes or steps.")
    elif (parts := max(Layout(study, step).arrival_count for step in study.chain.edge_steps)) > _MAX_PARTS:
        description = f"are so short beside the delays that a stage hands on {parts:,} arrivals, and {_MAX_PARTS} fit."
        findings.add("horizon.spans", Reason.TOO_LARGE, f"{description} Use longer steps.")
