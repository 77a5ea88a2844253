"""Curves over the year, and how they are fitted."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter1d

from headrace_service.domain.base import Floats, Ints
from headrace_service.domain.scenario_model import CosinePiece, Season
from headrace_service.scenarios.record import DAYS_PER_YEAR, Periods

WEEKS = 52
WEEK_DAYS = DAYS_PER_YEAR / WEEKS
MIDWEEKS = (np.arange(WEEKS) + 0.5) * WEEK_DAYS
SHORTEST_PIECE_WEEKS = 4
_TURN = 2 * np.pi / DAYS_PER_YEAR
_WIDTHS_WEEKS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0)


def on_days(season: Season, year_days: Floats) -> Floats:
    if season.values:
        middles = (np.arange(len(season.values)) + 0.5) * DAYS_PER_YEAR / len(season.values)
        return np.asarray(np.interp(year_days, middles, season.values, period=DAYS_PER_YEAR))
    start, level, amplitude, peak = np.array(
        [(piece.start_day, piece.level, piece.amplitude, piece.peak_day) for piece in season.pieces]
    ).T
    piece = np.searchsorted(start, year_days, side="right") - 1
    return np.asarray(level[piece] + amplitude[piece] * np.cos(_TURN * (year_days - peak[piece])))


def tabled(values: Floats) -> Season:
    return Season(values=tuple(values.tolist()))


def weeks_of(periods: Periods) -> Ints:
    return np.minimum(periods.year_days // WEEK_DAYS, WEEKS - 1).astype(np.int64)


def weekly_means(values: Floats, periods: Periods, width_weeks: float) -> Floats:
    """Each week's mean over the years, smoothed. A week without readings lies between its neighbours."""
    known, weeks = np.isfinite(values), weeks_of(periods)
    counts = np.bincount(weeks[known], minlength=WEEKS)
    sums, seen = np.bincount(weeks[known], values[known], WEEKS), np.flatnonzero(counts)
    means = np.interp(np.arange(WEEKS), seen, sums[seen] / counts[seen], period=WEEKS)
    return np.asarray(gaussian_filter1d(means, width_weeks, mode="wrap"))


def fit_weekly(values: Floats, periods: Periods) -> Season:
    """Weekly means, as smooth as best foretells the years that are left out in turn."""
    known = np.isfinite(values)
    folds = ((np.cumsum(known) - 1) // periods.per_year) % 10

    def miss(width: float) -> float:
        total = 0.0
        for fold in np.unique(folds[known]):
            others = tabled(weekly_means(np.where(folds == fold, np.nan, values), periods, width))
            total += np.nansum((values - on_days(others, periods.year_days))[folds == fold] ** 2)
        return total

    width = min(_WIDTHS_WEEKS, key=miss) if known.sum() > 2.5 * periods.per_year else 3.0
    return tabled(weekly_means(values, periods, width))


def waves(year_days: Floats, count: int) -> Floats:
    """Columns of one, then the cosine and sine of each of the year's first `count` harmonics."""
    angles = [_TURN * harmonic * year_days for harmonic in range(1, count + 1)]
    return np.column_stack([np.ones(len(year_days)), *(wave(angle) for angle in angles for wave in (np.cos, np.sin))])


def cosine(start_day: float, level: float, along_cosine: float, along_sine: float) -> CosinePiece:
    peak = np.arctan2(along_sine, along_cosine) / _TURN % DAYS_PER_YEAR
    return CosinePiece(start_day=start_day, level=level, amplitude=np.hypot(along_cosine, along_sine), peak_day=peak)


def fit_cosines(values: Floats, periods: Periods, start_weeks: Sequence[int] = ()) -> Season:
    """A cosine for each part of the year, by least squares. Without `start_weeks`, from 0, the best three parts."""
    means = weekly_means(values, periods, 0.01)
    starts = list(start_weeks) or _best_starts(means)
    pieces = []
    for start, end in zip(starts, [*starts[1:], starts[0] + WEEKS], strict=True):
        weights, _ = _fit_piece(means, start, end)
        pieces.append(cosine(start * WEEK_DAYS, *weights))
    return Season(pieces=tuple(pieces))


def _fit_piece(means: Floats, start: int, end: int) -> tuple[Floats, float]:
    weeks = np.arange(start, end) % WEEKS
    columns = waves(MIDWEEKS[weeks], 1)
    weights = np.linalg.lstsq(columns, means[weeks])[0].astype(np.float64)
    return weights, float(np.sum((columns @ weights - means[weeks]) ** 2))


def _best_starts(means: Floats) -> list[int]:
    misses = np.full((WEEKS, WEEKS), np.inf)
    for start in range(WEEKS):
        for end in range(start + 2 * SHORTEST_PIECE_WEEKS, start + WEEKS):
            misses[start, end % WEEKS] = _fit_piece(means, start, end)[1]
    choices = np.array(list(combinations(range(WEEKS), 3)))
    return [int(week) for week in choices[np.argmin(misses[choices, np.roll(choices, -1, axis=1)].sum(axis=1))]]


def harmonic_count(prices: Floats, periods: Periods) -> int:
    """A short history cannot tell a season from a swing of the market."""
    known = np.isfinite(prices)
    years = known.sum() / periods.per_year
    months = np.unique(weeks_of(periods)[known] // 4).size
    return 0 if years < 1.5 or months < 12 else 1 if years < 5 else 2


def fit_waves(values: Floats, periods: Periods, count: int) -> Floats:
    """Weights of `waves`, from changes over four weeks, so that a lasting shift of the market does not bend them."""
    columns, lag = waves(periods.year_days, count), 28 // periods.length
    changes = values[lag:] - values[:-lag]
    known = np.isfinite(changes)
    return np.linalg.lstsq((columns[lag:] - columns[:-lag])[known], changes[known])[0].astype(np.float64)


def weekday_offsets(values: Floats, periods: Periods) -> Floats:
    """Each weekday's mean distance from the week around it, Monday first. Empty unless periods are days."""
    if periods.length > 1:
        return np.zeros(0)
    distances = values - np.convolve(values, np.full(7, 1 / 7), "same")
    known = np.flatnonzero(np.isfinite(distances[3:-3])) + 3
    weekdays = periods.weekdays[known]
    offsets = np.bincount(weekdays, distances[known], 7) / np.maximum(np.bincount(weekdays, minlength=7), 1)
    return np.asarray(offsets - offsets.mean())
