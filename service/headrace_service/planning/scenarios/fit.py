"""FitScenarioModel: a model of price and inflow from their history, with its out-of-sample errors."""

from dataclasses import dataclass
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.base import Floats
from headrace_service.domain.faults import Findings, Reason, keyed, quoted
from headrace_service.domain.horizon import find_zone
from headrace_service.domain.scenario_model import ScenarioModel
from headrace_service.domain.scenario_model_checks import MAX_ORDER, check_period
from headrace_service.domain.scenario_requests import FitScenarioModelRequest
from headrace_service.planning.scenarios.inputs import Checked, Past, read_history, refuse_unused
from headrace_service.programs.budget import Budget
from headrace_service.scenarios import holdout, seasons
from headrace_service.scenarios.autoregression import correlation
from headrace_service.scenarios.fitting import Choices, Fit, fit_model
from headrace_service.scenarios.record import NEW_YEAR, Periods, Record
from headrace_service.scenarios.simulation import Simulated, simulate

_LEAST_INFLOW_DAYS, _LEAST_PRICE_DAYS = 350, 175
_LONGEST_HOLE_WEEKS = 8
_FEW_YEARS = 5
_PATHS = 2000


@dataclass(frozen=True)
class FitJob(Checked):
    record: Record
    choices: Choices


@dataclass(frozen=True)
class FitResult:
    model: ScenarioModel
    price_errors: list[holdout.HoldoutErrors]
    inflow_errors: list[holdout.HoldoutErrors]
    yearly_correlation: float | None
    balance_effect_standard_error: float | None
    warnings: list[str]


def check(request: FitScenarioModelRequest) -> FitJob:
    findings, history = Findings(), request.history
    zone = find_zone("time_zone", request.time_zone, findings) or ZoneInfo("UTC")
    if history.price_per_mwh is None and not history.inflows_m3s:
        findings.add("history", Reason.MISSING, "has no price and no inflow. Give price_per_mwh, inflows_m3s or both.")
    past = read_history("history", history, zone, findings)
    choices = _read_choices(request, _read_period(request, past, findings), findings)
    if past and past.daily and choices.period_days in (1, 7):
        _check_enough(past.record, choices, findings)
    findings.refuse_if_any()
    assert past
    count = past.record.periods(choices.period_days).count
    return FitJob(findings.warnings, count, 0, len(history.inflows_m3s), past.record, choices)


def solve(request: FitScenarioModelRequest, budget: Budget) -> FitResult:
    job = check(request)
    budget.tell("fitting", done=0)
    fit = fit_model(job.record, job.choices)
    year = _trial_year(fit.model)
    warnings = [*job.warnings, *_link_warnings(fit, job.record), *_low_price_warnings(fit.model, year, job.record)]
    errors: tuple[list[holdout.HoldoutErrors], list[holdout.HoldoutErrors]] = ([], [])
    if request.holdout_share:
        budget.tell("forecasting the held-out history", done=0.3)
        fitted, findings = holdout.hold_out(job.record, request.holdout_share), Findings()
        _check_enough(fitted, job.choices, findings)
        if findings.faults:
            warnings.append(f"There are no out-of-sample errors: too little is left of {findings.faults[0].field}.")
        else:
            model = fit_model(fitted, job.choices).model
            errors = holdout.price_errors(model, job.record, fitted), holdout.inflow_errors(model, job.record, fitted)
    warnings += _band_warnings([*errors[0], *errors[1]], job.choices.period_days)
    return FitResult(fit.model, *errors, _yearly_correlation(year), fit.balance_effect_error, warnings)


def _read_period(request: FitScenarioModelRequest, past: Past | None, findings: Findings) -> int:
    check_period("period_day_count", request.period_day_count, findings)
    coarse = [field for field, line in past.timelines.items() if line.usual_days > 1.5] if past else []
    if coarse and request.period_day_count == 1:
        description = f"is 1, but the readings of {coarse[0]} are more than a day apart. Give 7, or daily readings."
        findings.add("period_day_count", Reason.INCONSISTENT, description)
    return request.period_day_count or (7 if coarse else 1)


def _read_choices(request: FitScenarioModelRequest, period_days: int, findings: Findings) -> Choices:
    history = request.history
    inflow = request.inflow_method or "seasonal_autoregression"
    price = request.price_method or ("two_factor" if history.forward_quotes else "seasonal_autoregression")
    findings.within("inflow_order", request.inflow_order, 1, MAX_ORDER)
    findings.within("price_order", request.price_order, 1, MAX_ORDER)
    findings.within("holdout_share", request.holdout_share, 0, 0.5)
    sizes.PRICE.check("price_floor_per_mwh", request.price_floor_per_mwh, findings)
    _check_start_weeks(request.cosine_start_weeks, findings)
    uses = {
        "inflow_method": (request.inflow_method, "inflow", None),
        "inflow_order": (request.inflow_order, "inflow", "seasonal_autoregression"),
        "cosine_start_weeks": (request.cosine_start_weeks, "inflow", "piecewise_cosine"),
        "price_method": (request.price_method, "price", None),
        "price_order": (request.price_order, "price", "seasonal_autoregression"),
        "price_floor_per_mwh": (request.price_floor_per_mwh, "price", "seasonal_autoregression"),
        "history.balance": (history.balance, "price", "seasonal_autoregression"),
        "history.forward_quotes": (history.forward_quotes, "price", "two_factor"),
    }
    for field, (given, kind, method) in uses.items():
        if not (history.inflows_m3s if kind == "inflow" else history.price_per_mwh):
            refuse_unused(field, given, f"the history has no {kind}", findings)
        elif method and method != (inflow if kind == "inflow" else price):
            refuse_unused(field, given, f"only {kind.upper()}_METHOD_{method.upper()} uses it", findings)
    weeks = tuple(week - 1 for week in request.cosine_start_weeks)
    return Choices(
        period_days, inflow, price, request.inflow_order, request.price_order, request.price_floor_per_mwh, weeks
    )


def _check_start_weeks(weeks: tuple[int, ...], findings: Findings) -> None:
    for at, week in enumerate(weeks):
        findings.within(f"cosine_start_weeks[{at}]", week, 1, seasons.WEEKS)
    for at, (week, following) in enumerate(pairwise([*weeks, *(first + seasons.WEEKS for first in weeks[:1])])):
        if following - week < seasons.SHORTEST_PIECE_WEEKS:
            mend = f"Give rising weeks, at least {seasons.SHORTEST_PIECE_WEEKS} apart round the year."
            description = f"is {week}, and {weeks[(at + 1) % len(weeks)]} follows. {mend}"
            findings.add(f"cosine_start_weeks[{at}]", Reason.INCONSISTENT, description)
            return


def _check_enough(record: Record, choices: Choices, findings: Findings) -> None:
    periods = record.periods(choices.period_days)
    for site, daily in record.inflows.items():
        field, flows = keyed("history.inflows_m3s", site), record.means(daily, periods)
        if _long_enough(field, flows, periods, _LEAST_INFLOW_DAYS, findings):
            _check_inflow(field, flows, periods, findings)
    prices = record.means(record.price, periods)
    if record.price is not None and _long_enough("history.price_per_mwh", prices, periods, _LEAST_PRICE_DAYS, findings):
        _check_price(prices, periods, choices.price_floor, findings)
    if record.balance is not None:
        _check_balance("history.balance", record.means(record.balance, periods), periods, findings)


def _check_balance(field: str, balance: Floats, periods: Periods, findings: Findings) -> None:
    if _long_enough(field, balance, periods, _LEAST_INFLOW_DAYS, findings) and not np.nanmin(balance) < 0 < np.nanmax(
        balance
    ):
        description = "is not both above and below zero. Give the stored water less what is normal for the season."
        findings.add(field, Reason.INCONSISTENT, description)


def _long_enough(field: str, values: Floats, periods: Periods, least_days: int, findings: Findings) -> bool:
    days = int(np.isfinite(values).sum()) * periods.length
    if days < least_days:
        findings.add(field, Reason.WRONG_LENGTH, f"covers {days} days. Give readings for at least {least_days}.")
    return days >= least_days


def _check_inflow(field: str, flows: Floats, periods: Periods, findings: Findings) -> None:
    weeks = np.unique(seasons.weeks_of(periods)[np.isfinite(flows)])
    holes = np.diff(weeks, append=weeks[0] + seasons.WEEKS) - 1
    if holes.max() > _LONGEST_HOLE_WEEKS:
        description = f"has no readings in any year for {holes.max()} weeks after week {weeks[holes.argmax()] + 1}."
        findings.add(field, Reason.WRONG_LENGTH, f"{description} Give readings from every season.")
    elif (mean := np.nanmean(flows)) <= 0:
        description = f"has a mean of {mean:.6g}. Give a site that gets water, or leave it out."
        findings.add(field, Reason.OUT_OF_RANGE, description)
    elif np.nanmin(flows) < -20 * np.nanmean(np.maximum(flows, 0)):
        findings.warn(f"{field} goes down to {np.nanmin(flows):.6g}. If that marks a gap, leave those readings out.")
    if (years := np.isfinite(flows).sum() / periods.per_year) < _FEW_YEARS - 0.1:
        findings.warn(f"{field} covers {years:.1f} years, so the model knows little of wet and dry years.")


def _check_price(prices: Floats, periods: Periods, floor: float | None, findings: Findings) -> None:
    if not seasons.harmonic_count(prices, periods):
        findings.warn("The price has no season, which takes a year and a half of readings from all months.")
    if floor is None:
        return
    if floor >= (highest := min(np.nanquantile(prices, 0.1), np.nanmean(prices))):
        description = f"is {floor:.10g}. Give less than {highest:.6g}, so that nearly all prices are above it."
        findings.add("price_floor_per_mwh", Reason.OUT_OF_RANGE, description)
    elif count := int((prices <= floor).sum()):
        findings.warn(f"{count} periods have a price at or below price_floor_per_mwh, where no path will go.")


def _link_warnings(fit: Fit, record: Record) -> list[str]:
    model, seasonal = fit.model, fit.model.seasonal_price
    if not model.has_price or not (model.inflows or record.balance is not None):
        return []
    if seasonal and fit.balance_effect_error is not None:
        # Three, not two, since the memory that fits best was chosen first.
        if abs(seasonal.balance_effect) > 3 * fit.balance_effect_error:
            return []
        return ["The balance's effect on the price is within three standard errors of zero, so it may be chance."]
    if model.two_factor_price and np.abs(model.shock_correlations[-len(model.inflows) - 1 : -1]).max() > 1e-6:
        return []
    return ["The price is not linked to the water, which takes a year in which both have readings that vary."]


def _band_warnings(errors: list[holdout.HoldoutErrors], period_days: int) -> list[str]:
    """At the first lead, where misses are nearly independent, and from three standard errors too few."""
    return [
        f"Only {it.share_in_band:.0%} of the held-out {f'inflows of {quoted(it.site)}' if it.site else 'prices'} lie "
        "in the model's 90% band one period ahead, so its paths understate the risk."
        for it in errors
        if it.lead_day_count == period_days and it.share_in_band < 0.9 - 3 * np.sqrt(0.9 * 0.1 / it.forecast_count)
    ]


def _trial_year(model: ScenarioModel) -> Simulated | None:
    """Of a model with a price."""
    year = Periods(NEW_YEAR.toordinal(), model.period_day_count, 364 // model.period_day_count)
    return simulate(model, year, Record(NEW_YEAR), _PATHS, np.random.default_rng(0)) if model.has_price else None


def _yearly_correlation(year: Simulated | None) -> float | None:
    if year is None or year.price is None or not year.inflow.size:
        return None
    return correlation(year.price.mean(axis=0), year.inflow.sum(axis=(0, 1)))


def _low_price_warnings(model: ScenarioModel, year: Simulated | None, record: Record) -> list[str]:
    """Two factors are symmetric, so a history of spikes gives them troughs to match."""
    if not model.two_factor_price or year is None or year.price is None or record.price is None:
        return []
    share = np.mean(year.price < min(np.nanmin(record.price), 0))
    description = f"{share:.0%} of the model's prices in a year are negative and below all of the history's."
    return [f"{description} PRICE_METHOD_SEASONAL_AUTOREGRESSION has a floor."] if share > 0.05 else []
