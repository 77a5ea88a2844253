"""A request's `sampling`: its checks, and the paths that it asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason, keyed
from headrace_service.domain.history import History
from headrace_service.domain.horizon import Steps
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.domain.scenario_model_checks import check_model
from headrace_service.domain.scenario_requests import Catchment, Sampling
from headrace_service.domain.series import by_step
from headrace_service.planning.scenarios.inputs import MAX_VALUES, Past, fits, read_history, refuse_unused
from headrace_service.scenarios.paths import Paths
from headrace_service.scenarios.record import Record
from headrace_service.scenarios.sampling import FEWEST_FOR_A_MEAN, periods_over, sample_paths
from headrace_service.scenarios.simulation import MEMORY_DAYS

MAX_PATHS = 100_000
_MAX_STREAMS = 400_000
_STALE_DAYS = 28


@dataclass(frozen=True, eq=False)
class Sampler:
    sampling: Sampling
    model: ScenarioModel
    steps: Steps
    observed: Record
    forward: Floats | None

    @property
    def catchments(self) -> Mapping[str, Catchment]:
        return self.sampling.catchments or {site: Catchment(site=site, factor=1) for site in self.model.sites}

    def by_site(self) -> Paths:
        """Each site's inflow is that of all the reservoirs that follow it, so that it weighs as they do."""
        asked = self.sampling
        paths = sample_paths(
            self.model,
            self.steps,
            asked.path_count,
            asked.seed,
            self.observed,
            forward=self.forward,
            independent=asked.independent,
        )
        paths.inflow[...] *= self._totals()[:, None]
        return paths

    def by_reservoir(self, paths: Paths) -> Paths:
        """Shares out paths by site, or their means."""
        sites = np.array([self.model.sites.index(each.site) for each in self.catchments.values()], dtype=int)
        shares = np.array([each.factor for each in self.catchments.values()]) / self._totals()[sites]
        return replace(paths, inflow=paths.inflow[:, sites] * shares[:, None], sites=tuple(self.catchments))

    def _totals(self) -> Floats:
        catchments = self.catchments.values()
        return np.array([sum(it.factor for it in catchments if it.site == site) for site in self.model.sites], float)


def read_sampling(sampling: Sampling, steps: Steps | None, findings: Findings) -> Sampler | None:
    """None after a fault."""
    before, model, forward = len(findings.faults), sampling.model, None
    findings.within("sampling.path_count", sampling.path_count, 1, MAX_PATHS)
    findings.at_least("sampling.seed", sampling.seed, 0)
    if curve := sampling.forward_price_per_mwh:
        sizes.PRICE.check_all("sampling.forward_price_per_mwh.values", curve.values, findings)
        forward = by_step("sampling.forward_price_per_mwh", curve, steps, findings)
    past = read_history("sampling.observations", sampling.observations, steps.zone, findings) if steps else None
    if not check_model("sampling.model", model, findings) or model is None:
        return None
    _check_against(sampling, model, findings)
    if not steps or not past or len(findings.faults) > before or not _fits(sampling, model, steps, findings):
        return None
    _warn_of_unread(past, steps.local(0).date(), findings)
    if forward is not None and model.seasonal_price and forward.min() <= model.seasonal_price.floor_per_mwh:
        findings.warn("Where sampling.forward_price_per_mwh is below the model's floor, all paths have that price.")
    return Sampler(sampling, model, steps, past.record, forward)


def _check_against(sampling: Sampling, model: ScenarioModel, findings: Findings) -> None:
    for reservoir, catchment in sampling.catchments.items():
        field = keyed("sampling.catchments", reservoir)
        if not reservoir:
            findings.add(field, Reason.MISSING, "has an empty key. Give the id of a reservoir.")
        findings.known(f"{field}.site", catchment.site, model.sites, "site of the model")
        findings.within(f"{field}.factor", catchment.factor, 1e-9, 1e6)
    if not model.has_price:
        refuse_unused(
            "sampling.forward_price_per_mwh", sampling.forward_price_per_mwh, "the model has no price", findings
        )
    if not model.has_price or not model.inflows:
        refuse_unused("sampling.independent", sampling.independent, "the model lacks price or inflow", findings)
    elif sampling.path_count == 1:
        refuse_unused("sampling.independent", sampling.independent, "it takes two paths or more", findings)
    _check_observations("sampling.observations", sampling.observations, model, findings)


def _check_observations(field: str, seen: History, model: ScenarioModel, findings: Findings) -> None:
    for site in seen.inflows_m3s:
        findings.known(keyed(f"{field}.inflows_m3s", site), site, model.sites, "site of the model")
    if not model.has_price:
        refuse_unused(f"{field}.price_per_mwh", seen.price_per_mwh, "the model has no price", findings)
    if not (model.seasonal_price and model.seasonal_price.balance and model.seasonal_price.balance.measured):
        refuse_unused(f"{field}.balance", seen.balance, "the model was not fitted to a balance", findings)
    if not (model.two_factor_price and model.two_factor_price.quote_error_per_mwh):
        refuse_unused(f"{field}.forward_quotes", seen.forward_quotes, "the model was not fitted to quotes", findings)


def _fits(sampling: Sampling, model: ScenarioModel, steps: Steps, findings: Findings) -> bool:
    drawn = max(sampling.path_count, FEWEST_FOR_A_MEAN if sampling.forward_price_per_mwh else 0)
    series, periods = len(model.inflows) + 1, periods_over(steps, model.period_day_count).count
    if drawn * series > _MAX_STREAMS:
        mend = f"Give at most {_MAX_STREAMS // series:,} for a model of {len(model.inflows)} sites."
        findings.add("sampling.path_count", Reason.TOO_LARGE, f"is {sampling.path_count:,}. {mend}")
        return False
    values = series * max(drawn * periods, sampling.path_count * steps.count)
    return fits("sampling.path_count", values, MAX_VALUES, findings)


def _warn_of_unread(past: Past, start: date, findings: Findings) -> None:
    days = (start - past.record.first_day).days
    for field, daily in past.daily.items():
        ages = days - np.flatnonzero(np.isfinite(daily))
        read = ages[(ages > 0) & (ages <= MEMORY_DAYS)]
        if (ages <= 0).any():
            findings.warn(f"{field} has readings from {start} on, when the horizon begins. They are not used.")
        if not read.size:
            findings.warn(f"{field} covers none of the {MEMORY_DAYS} days before {start}, so it is not used.")
        elif read.min() > _STALE_DAYS:
            findings.warn(f"{field} ends {read.min() - 1} days before the horizon. The paths are drawn from there on.")
    if any(not 0 < (start - quote.day).days <= MEMORY_DAYS for quote in past.record.quotes):
        findings.warn(f"Only forward quotes of the {MEMORY_DAYS} days before {start} are used.")
