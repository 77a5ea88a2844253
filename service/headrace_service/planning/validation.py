"""Validate: checks a request without solving it, and gives its size and the river's key figures."""

from dataclasses import dataclass, replace

import numpy as np

from headrace_service.domain.base import MM3_PER_M3S_HOUR
from headrace_service.domain.case import Case
from headrace_service.domain.faults import Fault, InvalidRequestError, Reason
from headrace_service.domain.lattice import Chain
from headrace_service.domain.requests import ValidateRequest
from headrace_service.planning import allocation, backtest, bids, decision_rules, mid_term, water_values
from headrace_service.planning.reports import ramping_warnings
from headrace_service.planning.scenarios import fit, generate, lattice, tree
from headrace_service.planning.scenarios.inputs import Checked
from headrace_service.programs.budget import Budget
from headrace_service.river.model import RiverModel
from headrace_service.river.valuation import Energy

_HOURS_PER_YEAR = 8760
_MWH_PER_MM3_IN_KWH_PER_M3 = 1e-3


@dataclass(frozen=True)
class RequestSize:
    step_count: int
    scenario_count: int
    node_count: int
    reservoir_count: int
    unit_count: int
    column_count: int
    row_count: int
    integer_count: int


@dataclass(frozen=True)
class ReservoirFigures:
    storage_mm3: float
    annual_inflow_mm3: float
    degree_of_regulation: float | None
    energy_kwh_per_m3: float


@dataclass(frozen=True)
class PlantFigures:
    capacity_mw: float
    max_discharge_m3s: float
    energy_kwh_per_m3: float
    utilisation_time_hours: float


@dataclass(frozen=True)
class RiverFigures:
    capacity_mw: float
    storage_mm3: float
    storage_mwh: float
    stored_mwh: float
    annual_inflow_mwh: float
    degree_of_regulation: float | None
    utilisation_time_hours: float | None
    reservoirs: dict[str, ReservoirFigures]
    plants: dict[str, PlantFigures]


@dataclass(frozen=True)
class ValidationResult:
    warnings: list[str]
    size: RequestSize
    river: RiverFigures | None


def check(request: ValidateRequest) -> Case | Checked:
    try:
        if request.solve_mid_term:
            return mid_term.check(request.solve_mid_term)
        if request.compute_water_values:
            return water_values.check(request.compute_water_values).case
        if request.optimize_bids:
            return bids.check(request.optimize_bids).case
        if request.allocate_production:
            return allocation.check(request.allocate_production).case
        if request.optimize_decision_rules:
            return decision_rules.check(request.optimize_decision_rules).case
        if request.run_backtest:
            return backtest.check(request.run_backtest).case
        if request.fit_scenario_model:
            return fit.check(request.fit_scenario_model)
        if request.generate_scenarios:
            return generate.check(request.generate_scenarios)
        if request.build_scenario_tree:
            return tree.check(request.build_scenario_tree)
        if request.build_lattice:
            return lattice.check(request.build_lattice)
    except InvalidRequestError as error:
        call = next(name for name, given in request if given)
        raise InvalidRequestError(replace(fault, field=f"{call}.{fault.field}") for fault in error.faults) from None
    mend = f"Set one of {', '.join(ValidateRequest.model_fields)}."
    raise InvalidRequestError([Fault("request", Reason.MISSING, f"is not set. {mend}")])


def solve(request: ValidateRequest, budget: Budget) -> ValidationResult:
    case = check(request)
    if isinstance(case, Checked):
        size = RequestSize(case.step_count, case.scenario_count, 0, case.reservoir_count, 0, 0, 0, 0)
        return ValidationResult(list(case.warnings), size, None)
    model, outlook, network = RiverModel(case), case.outlook, case.network
    form = model.compile()
    counts = (case.steps.count, len(outlook.leaves), len(outlook.nodes), len(network.reservoirs), len(network.machines))
    size = RequestSize(*counts, len(form.gain), len(form.row_lower), int(form.integer.sum()))
    if request.compute_water_values and (study := water_values.check(request.compute_water_values).study):
        size = _on_lattice(size, study.chain)
    return ValidationResult([*case.warnings, *ramping_warnings(case)], size, _river_figures(case, model.energy))


def _on_lattice(mean: RequestSize, chain: Chain) -> RequestSize:
    """From the size of the program for the lattice's mean, to that of all its nodes' programs."""
    copies = sum(stage.node_count * stage.step_count for stage in chain.stages) / mean.step_count
    columns, rows = round(mean.column_count * copies), round(mean.row_count * copies)
    paths, nodes = int(min(chain.path_count, 2**31 - 1)), sum(stage.node_count for stage in chain.stages)
    return replace(mean, scenario_count=paths, node_count=nodes, column_count=columns, row_count=rows)


def _ratio(amount: float, whole: float) -> float | None:
    return amount / whole if whole > 0 else None


def _river_figures(case: Case, energy: Energy) -> RiverFigures:
    network, to_sea = case.network, np.array(list(energy.to_sea.values()))
    local = (
        np.average(case.outlook.mean().inflow, axis=1, weights=case.steps.hours) * MM3_PER_M3S_HOUR * _HOURS_PER_YEAR
    )
    inflow = dict(zip(network.reservoirs, local.tolist(), strict=True))
    for name in reversed(network.sea_first):
        if (way := energy.best_ways.get(name)) and way.destination:
            inflow[way.destination] += inflow[name]
    reservoirs = {
        name: ReservoirFigures(
            it.storage_mm3,
            inflow[name],
            _ratio(it.storage_mm3, inflow[name]),
            energy.to_sea[name] * _MWH_PER_MM3_IN_KWH_PER_M3,
        )
        for name, it in network.reservoirs.items()
    }
    plants = {name: _plant_figures(case, name, energy, inflow[plant.source]) for name, plant in network.plants.items()}
    storage = np.array([it.storage_mm3 for it in network.reservoirs.values()])
    stored = case.start_volumes - np.array([it.min_volume_mm3 for it in network.reservoirs.values()])
    capacity, storage_mwh, inflow_mwh = sum(it.capacity_mw for it in plants.values()), storage @ to_sea, local @ to_sea
    ratios = (_ratio(storage_mwh, inflow_mwh), _ratio(inflow_mwh, capacity))
    return RiverFigures(capacity, storage.sum(), storage_mwh, stored @ to_sea, inflow_mwh, *ratios, reservoirs, plants)


def _plant_figures(case: Case, name: str, energy: Energy, inflow_mm3: float) -> PlantFigures:
    machines = [case.network.machines[unit] for unit in case.network.members([name])]
    discharge, per_m3 = sum(it.max_discharge_m3s for it in machines), energy.by_plant[name] * _MWH_PER_MM3_IN_KWH_PER_M3
    return PlantFigures(
        sum(it.max_power_mw for it in machines), discharge, per_m3, inflow_mm3 / MM3_PER_M3S_HOUR / discharge
    )
