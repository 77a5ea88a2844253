"""The price as a season, a short factor that reverts and a long one that walks, after Schwartz and Smith.

The factors add up in money, as with Lucia and Schwartz, so the price may be negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from headrace_service.domain.base import Floats
from headrace_service.domain.scenario_model import Season, TwoFactorPriceModel
from headrace_service.scenarios import seasons
from headrace_service.scenarios.record import Periods, Quote, year_day

_SLOWEST_HALF_LIFE_DAYS = 365


@dataclass(frozen=True, eq=False)
class Filtered:
    """The short and long factor in the last period, and by period what was new in the spot price."""

    mean: Floats
    covariance: Floats
    surprises: Floats
    log_likelihood: float


def usual_price(model: TwoFactorPriceModel, periods: Periods) -> Floats:
    """With both factors at zero."""
    offsets = np.array(model.weekday_offsets_per_mwh)[periods.weekdays] if model.weekday_offsets_per_mwh else 0
    return seasons.on_days(model.season_per_mwh, periods.year_days) + offsets


class Evidence:
    """Spot prices and quotes less the season, in order of time. A spot price is a quote for its own period."""

    def __init__(self, model: TwoFactorPriceModel, prices: Floats, quotes: Sequence[Quote], periods: Periods) -> None:
        rests = prices - usual_price(model, periods)
        rows = [(int(period), 0, 0.0, 1, rests[period]) for period in np.flatnonzero(np.isfinite(rests))]
        by_day = sorted(quotes, key=lambda quote: quote.day)
        latest = {
            ((it.day.toordinal() - periods.first_day) // periods.length, it.first_day, it.end_day): it for it in by_day
        }
        for (period, first, end), quote in latest.items():
            if 0 <= period < periods.count:
                days = np.arange(first.toordinal(), end.toordinal(), dtype=np.float64) + 0.5
                ahead = max((days[0] - periods.first_day) / periods.length - period - 0.5, 0)
                season = seasons.on_days(model.season_per_mwh, year_day(days)).mean()
                rows.append((period, 1, ahead, len(days), quote.price - season))
        self.period, self.quoted, self.ahead, self.days, self.rest = np.reshape(sorted(rows), (-1, 5)).T
        self.periods = periods

    def filter(self, model: TwoFactorPriceModel) -> Filtered:
        """Kalman's filter, one observation at a time. The long factor starts unknown."""
        kept, short_step, long_step = model.short_persistence, model.short_shock_per_mwh, model.long_shock_per_mwh
        settled = short_step**2 / (1 - kept**2)
        least = 1e-10 * (settled + long_step**2) + 1e-18
        loadings, values = self._loadings(model)
        waits = np.diff(self.period, prepend=self.period[0], append=self.periods.count - 1)
        fades = kept**waits
        crossed = model.factor_correlation * short_step * long_step * (1 - fades) / (1 - kept)
        moves = np.column_stack([fades, settled * (1 - fades**2), crossed, long_step**2 * waits]).tolist()
        noises = self.quoted * model.quote_error_per_mwh**2 + least
        # The first observation fixes the long factor, given the short one.
        short, long = 0.0, float(values[0])
        short_var, both, long_var = (
            settled,
            -settled * float(loadings[0]),
            float(settled * loadings[0] ** 2 + noises[0]),
        )
        surprises, cost = [math.nan], 0.0
        for (fade, short_add, both_add, long_add), loading, value, noise in zip(
            moves[1:], loadings[1:].tolist(), values[1:].tolist(), noises[1:].tolist(), strict=False
        ):
            short, short_var = fade * short, fade * fade * short_var + short_add
            both, long_var = fade * both + both_add, long_var + long_add
            with_short, with_long = loading * short_var + both, loading * both + long_var
            variance, surprise = max(loading * with_short + with_long, 0) + noise, value - loading * short - long
            short_gain, long_gain = with_short / variance, with_long / variance
            short, long = short + short_gain * surprise, long + long_gain * surprise
            short_var, both = short_var - short_gain * with_short, both - short_gain * with_long
            long_var -= long_gain * with_long
            cost += math.log(2 * math.pi * variance) + surprise * surprise / variance
            surprises.append(surprise)
        fade, short_add, both_add, long_add = moves[-1]
        both = fade * both + both_add
        covariance = np.array([[fade**2 * short_var + short_add, both], [both, long_var + long_add]])
        by_period, spot = np.full(self.periods.count, np.nan), self.quoted == 0
        by_period[self.period[spot].astype(int)] = np.array(surprises)[spot]
        return Filtered(np.array([fade * short, long]), covariance, by_period, -cost / 2)

    def _loadings(self, model: TwoFactorPriceModel) -> tuple[Floats, Floats]:
        """Each observation is loading * short + long, once its premium and drift are taken out."""
        kept, length = model.short_persistence, self.periods.length
        daily = kept ** (1 / length)
        loadings = kept**self.ahead * (1 - daily**self.days) / ((1 - daily) * self.days)
        drift = model.forward_drift_per_mwh * (self.ahead + (self.days - 1) / (2 * length))
        return loadings, self.rest - (1 - loadings) * model.forward_premium_per_mwh - drift


def fit_two_factor(prices: Floats, quotes: Sequence[Quote], periods: Periods) -> tuple[TwoFactorPriceModel, Floats]:
    """The likeliest model, and by period the surprise in the spot price, in units of a shock to the short factor."""
    weights = seasons.fit_waves(prices, periods, min(seasons.harmonic_count(prices, periods), 1))
    shape = TwoFactorPriceModel(
        season_per_mwh=Season(pieces=(seasons.cosine(0, 0, *np.append(weights, [0, 0])[1:3]),)),
        weekday_offsets_per_mwh=tuple(seasons.weekday_offsets(prices, periods).tolist()),
    )
    evidence = Evidence(shape, prices, quotes, periods)
    scale = float(np.std(np.diff(evidence.rest[evidence.quoted == 0]))) + 1e-9
    slowest = math.log(_SLOWEST_HALF_LIFE_DAYS / periods.length)
    bounds = [(-2, slowest), (-7, 3), (-7, 3), (-0.99, 0.99), (-1e3, 1e3), (-1e3, 1e3), (-7, 5)]
    free = len(bounds) if evidence.quoted.any() else 3

    def model_at(point: Floats) -> TwoFactorPriceModel:
        names = ["short_persistence", "short_shock_per_mwh", "long_shock_per_mwh"]
        values = [0.5 ** math.exp(-point[0]), scale * math.exp(point[1]), scale * math.exp(point[2])]
        if free > 3:
            names += ["factor_correlation", "forward_premium_per_mwh", "forward_drift_per_mwh", "quote_error_per_mwh"]
            values += [point[3], scale * point[4], scale * point[5] / periods.per_year, scale * math.exp(point[6])]
        return shape.model_copy(update=dict(zip(names, map(float, values), strict=True)))

    def cost(point: Floats) -> float:
        return -evidence.filter(model_at(point)).log_likelihood / len(evidence.rest)

    starts = [np.array([life, -0.2, long, 0, 0, 0, -1])[:free] for life in (0, 1.5, 3) for long in (-1, -2.5)]
    best = minimize(cost, min(starts, key=cost), method="L-BFGS-B", bounds=bounds[:free], options={"maxiter": 100})
    model = model_at(best.x)
    filtered = evidence.filter(model)
    moved = model.short_shock_per_mwh + model.factor_correlation * model.long_shock_per_mwh
    shocks = filtered.surprises / math.copysign(max(abs(moved), 1e-3 * scale), moved)
    return model.model_copy(update={"level_per_mwh": float(filtered.mean[1])}), shocks
