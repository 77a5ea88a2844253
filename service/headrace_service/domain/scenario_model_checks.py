"""A stored model may have been edited or cut short, so it is checked like any other input."""

from collections.abc import Sequence

import numpy as np

from headrace_service.domain import sizes
from headrace_service.domain.faults import Findings, Reason
from headrace_service.domain.scenario_model import (
    FORMAT_VERSION,
    Autoregression,
    ScenarioModel,
    Season,
    SeasonalPriceModel,
    TwoFactorPriceModel,
)

MAX_ORDER = 60
MAX_SITES = 100
MAX_SPREAD = 5


def check_period(field: str, days: int | None, findings: Findings) -> None:
    if days not in (None, 1, 7):
        findings.add(field, Reason.OUT_OF_RANGE, f"is {days}. Give 1 or 7.")


def check_site_count(field: str, count: int, findings: Findings) -> bool:
    if count > MAX_SITES:
        findings.add(field, Reason.TOO_LARGE, f"has {count:,} sites. Give at most {MAX_SITES}.")
    return count <= MAX_SITES


def check_model(field: str, model: ScenarioModel | None, findings: Findings) -> bool:
    """Whether it is sound."""
    before = len(findings.faults)
    if model is None or not (model.inflows or model.has_price or model.format_version > FORMAT_VERSION):
        findings.add(field, Reason.MISSING, "has neither inflow nor price. Give the model from FitScenarioModel.")
    elif not 1 <= model.format_version <= FORMAT_VERSION:
        mend = "Use the release that fitted it, or a later one." if model.format_version > 0 else "Give it as fitted."
        description = f"is {model.format_version}, and the latest that this release reads is {FORMAT_VERSION}. {mend}"
        findings.add(f"{field}.format_version", Reason.OUT_OF_RANGE, description)
    elif check_site_count(f"{field}.inflows", len(model.inflows), findings):
        _check_parts(field, model, findings)
    return len(findings.faults) == before


def _check_parts(field: str, model: ScenarioModel, findings: Findings) -> None:
    check_period(f"{field}.period_day_count", model.period_day_count, findings)
    findings.unique((f"{field}.inflows[{at}].site", site) for at, site in enumerate(model.sites))
    for at, inflow in enumerate(model.inflows):
        _check_season(f"{field}.inflows[{at}].mean_m3s", inflow.mean_m3s, -sizes.FLOW.most, sizes.FLOW.most, findings)
        _check_season(f"{field}.inflows[{at}].spread", inflow.spread, 0, MAX_SPREAD, findings)
        _check_process(f"{field}.inflows[{at}].anomaly", inflow.anomaly, findings)
    if model.seasonal_price:
        _check_seasonal(f"{field}.seasonal_price", model.seasonal_price, model.period_day_count, findings)
    if model.two_factor_price:
        _check_two_factor(f"{field}.two_factor_price", model.two_factor_price, model.period_day_count, findings)
    size = len(model.inflows) + model.has_price
    _check_correlations(f"{field}.shock_correlations", model.shock_correlations, size, findings)


def _check_season(field: str, season: Season, lowest: float, highest: float, findings: Findings) -> None:
    if bool(season.values) == bool(season.pieces):
        reason, has = (Reason.INCONSISTENT, "both") if season.values else (Reason.MISSING, "neither of")
        findings.add(field, reason, f"has {has} values and pieces. Give one of them.")
    for at in {int(np.argmin(season.values)), int(np.argmax(season.values))} if season.values else ():
        findings.within(f"{field}.values[{at}]", season.values[at], lowest, highest)
    findings.rising(f"{field}.pieces", (piece.start_day for piece in season.pieces), "start_day")
    for at, piece in enumerate(season.pieces):
        findings.within(f"{field}.pieces[{at}].start_day", piece.start_day, 0, 365)


def _check_process(field: str, process: Autoregression, findings: Findings) -> None:
    findings.within(f"{field}.shock_spread", process.shock_spread, 0, MAX_SPREAD)
    if (order := len(process.coefficients)) > MAX_ORDER:
        findings.add(f"{field}.coefficients", Reason.TOO_LARGE, f"has {order} values. Give at most {MAX_ORDER}.")
    elif (growth := np.abs(np.roots([1, *np.negative(process.coefficients)])).max(initial=0)) > 1 + 1e-9:
        description = f"make the anomaly grow by a factor of {growth:.6g} a period. Give ones under which it fades."
        findings.add(f"{field}.coefficients", Reason.INCONSISTENT, description)


def _check_weekdays(field: str, values: Sequence[float], period_days: int, findings: Findings) -> None:
    if values and (len(values) != 7 or period_days != 1):
        description = f"has {len(values)} values. Give 7 where period_day_count is 1, or none."
        findings.add(field, Reason.WRONG_LENGTH, description)


def _check_seasonal(field: str, price: SeasonalPriceModel, period_days: int, findings: Findings) -> None:
    _check_season(f"{field}.mean_per_mwh", price.mean_per_mwh, price.floor_per_mwh, sizes.PRICE.most, findings)
    _check_weekdays(f"{field}.weekday_factors", price.weekday_factors, period_days, findings)
    for at, factor in enumerate(price.weekday_factors[:7]):
        findings.within(f"{field}.weekday_factors[{at}]", factor, 1e-6, 7)
    findings.within(f"{field}.spread", price.spread, 0, MAX_SPREAD)
    _check_process(f"{field}.anomaly", price.anomaly, findings)
    if price.balance:
        findings.within(f"{field}.balance.persistence", price.balance.persistence, 0, 1)
        findings.at_least(f"{field}.balance.shock_spread", price.balance.shock_spread, 0)
    elif price.balance_effect:
        description = f"is {price.balance_effect:.10g}, but there is no balance. Give one, or leave the effect out."
        findings.add(f"{field}.balance_effect", Reason.INCONSISTENT, description)


def _check_two_factor(field: str, price: TwoFactorPriceModel, period_days: int, findings: Findings) -> None:
    _check_season(f"{field}.season_per_mwh", price.season_per_mwh, -sizes.PRICE.most, sizes.PRICE.most, findings)
    _check_weekdays(f"{field}.weekday_offsets_per_mwh", price.weekday_offsets_per_mwh, period_days, findings)
    findings.within(f"{field}.short_persistence", price.short_persistence, 0, 0.9999)
    findings.within(f"{field}.factor_correlation", price.factor_correlation, -1, 1)
    for name in ("short_shock_per_mwh", "long_shock_per_mwh", "quote_error_per_mwh"):
        findings.at_least(f"{field}.{name}", getattr(price, name), 0)


def _check_correlations(field: str, values: Sequence[float], size: int, findings: Findings) -> None:
    if len(values) != size**2:
        description = f"has {len(values)} values. Give {size**2}: a row of {size} for each inflow and the price."
        findings.add(field, Reason.WRONG_LENGTH, description)
        return
    matrix = np.reshape(values, (size, size))
    if (
        not np.allclose(matrix, matrix.T)
        or not np.allclose(np.diag(matrix), 1)
        or np.linalg.eigvalsh(matrix)[0] < -1e-4
    ):
        mend = "Give a symmetric matrix with ones on its diagonal and no negative eigenvalue."
        findings.add(field, Reason.INCONSISTENT, f"are no correlations that can hold together. {mend}")
