"""GenerateScenarios: paths from a model, or price scenarios crossed with inflow scenarios."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.forecasts import Forecast
from headrace_service.domain.horizon import Steps, lay_out_steps
from headrace_service.domain.scenario_requests import GenerateScenariosRequest
from headrace_service.planning.scenarios.inputs import (
    MAX_REPLY_VALUES,
    Checked,
    fits,
    read_price,
    read_scenarios,
    refuse_unused,
)
from headrace_service.planning.scenarios.past_errors import read_past_errors
from headrace_service.planning.scenarios.sampled import MAX_PATHS, Sampler, read_sampling
from headrace_service.programs.budget import Budget
from headrace_service.scenarios.day_ahead import cross
from headrace_service.scenarios.paths import Paths


@dataclass(frozen=True)
class GenerateJob(Checked):
    prices: Floats | None
    ensemble: Paths | None
    sampler: Sampler | None
    steps: Steps


@dataclass(frozen=True)
class GenerateResult:
    scenarios: tuple[Forecast, ...]
    warnings: list[str]
    step_times: list[datetime]


def check(request: GenerateScenariosRequest) -> GenerateJob:
    findings = Findings()
    steps = lay_out_steps(request.horizon, findings)
    sampler = read_sampling(request.sampling, steps, findings) if request.sampling else None
    prices, ensemble = _read_prices(request, steps, findings), _read_ensemble(request, steps, findings)
    _check_sources(request, sampler, findings)
    findings.refuse_if_any()
    assert steps
    count = (1 if prices is None else len(prices)) * (ensemble.count if ensemble else 1)
    count *= sampler.sampling.path_count if sampler else 1
    sites = len(ensemble.sites if ensemble else sampler.catchments if sampler else ())
    field = "sampling.path_count" if sampler else "inflow_ensemble" if ensemble else "horizon"
    if count > MAX_PATHS:
        findings.add(field, Reason.TOO_LARGE, f"leads to {count:,} scenarios. Ask for at most {MAX_PATHS:,}.")
    else:
        fits(field, count * (sites + 1) * max(steps.count, 10), MAX_REPLY_VALUES, findings)
    findings.refuse_if_any()
    return GenerateJob(findings.warnings, steps.count, count, sites, prices, ensemble, sampler, steps)


def solve(request: GenerateScenariosRequest, budget: Budget) -> GenerateResult:
    job = check(request)
    paths = job.sampler.by_reservoir(job.sampler.by_site()) if job.sampler else None
    if job.prices is not None or job.ensemble:
        prices = paths.price if paths and job.prices is None else job.prices
        assert prices is not None
        water = job.ensemble or paths
        paths = (
            cross(prices, water.inflow, water.sites) if water else cross(prices, np.zeros((1, 0, job.step_count)), ())
        )
    assert paths
    return GenerateResult(paths.forecasts(), list(job.warnings), job.steps.times)


def _check_sources(request: GenerateScenariosRequest, sampler: Sampler | None, findings: Findings) -> None:
    sampling, priced = request.sampling, bool(request.past_errors or request.price_scenarios_per_mwh)
    if request.past_errors:
        refuse_unused("price_scenarios_per_mwh", request.price_scenarios_per_mwh, "so is past_errors", findings)
    if not sampling:
        if not priced:
            findings.add("sampling", Reason.MISSING, "is not set. Give it, past_errors or price_scenarios_per_mwh.")
    elif priced and request.inflow_ensemble:
        refuse_unused("sampling", sampling, "both price and inflow have another source", findings)
    elif priced or request.inflow_ensemble:
        replaced, needed = ("price", "inflow") if priced else ("inflow", "price")
        name = "forward_price_per_mwh" if priced else "catchments"
        for each in (name, "independent"):
            refuse_unused(f"sampling.{each}", getattr(sampling, each), f"the {replaced} has another source", findings)
        if sampler and not (sampler.model.inflows if priced else sampler.model.has_price):
            refuse_unused(
                "sampling", sampling, f"its model has no {needed}, and the {replaced} has another source", findings
            )


def _read_ensemble(request: GenerateScenariosRequest, steps: Steps | None, findings: Findings) -> Paths | None:
    members = request.inflow_ensemble
    if priced := [at for at, member in enumerate(members) if member.price_per_mwh]:
        refuse_unused(f"inflow_ensemble[{priced[0]}].price_per_mwh", True, "a member is of inflow alone", findings)
    ensemble = read_scenarios("inflow_ensemble", members, (), steps, findings) if members and not priced else None
    if ensemble and (below := int((ensemble.inflow < 0).sum())):
        findings.warn(f"inflow_ensemble has {below} negative values, which are raised to zero.")
        np.maximum(ensemble.inflow, 0, out=ensemble.inflow)
    return ensemble


def _read_prices(request: GenerateScenariosRequest, steps: Steps | None, findings: Findings) -> Floats | None:
    if request.past_errors:
        return read_past_errors(request.past_errors, steps, findings)
    field, given = "price_scenarios_per_mwh", request.price_scenarios_per_mwh
    if not given or (steps and not fits(field, len(given) * steps.count, MAX_REPLY_VALUES, findings)):
        return None
    return np.array([read_price(f"{field}[{at}]", series, steps, findings) for at, series in enumerate(given)])
