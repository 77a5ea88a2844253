"""Scores the ways to make day-ahead price scenarios against the prices that came, as in docs/scenarios.md.

python -m benchmarks.past_errors DATA_FOLDER [--year 2024]
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.backtest_cases import ZONE, as_series
from benchmarks.harness import Json, call, print_row
from headrace_service.domain.base import Floats

FORECASTS, PRICES = "forecast_dayahead_fi_hourly.csv", "prices_dayahead_hourly.csv"
PAST_DAYS = 30
LEVELS = np.arange(1, 20)[:, None] / 20
LOW_PRICE = -20
SCALINGS = ("ADDITIVE", "RELATIVE", "LEVEL")


def column(path: Path, name: str) -> "pd.Series[float]":
    return pd.read_csv(path, index_col="start_utc", parse_dates=True)[name].dropna().tz_convert(ZONE)


def days(both: pd.DataFrame, year: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Each whole day of the year that has enough history, after the days before it."""
    for start in pd.date_range(f"{year}-01-01", f"{year}-12-31", tz=ZONE):
        first, end = start - pd.DateOffset(days=PAST_DAYS), start + pd.DateOffset(days=1)
        past, day = (both[(both.index >= since) & (both.index < to)] for since, to in ((first, start), (start, end)))
        if first >= both.index[0] and len(day) == (end - start) / pd.Timedelta(hours=1):
            yield past, day


def generated(past: pd.DataFrame, day: pd.DataFrame, **fields: object) -> Floats:
    errors: Json = {
        "forecast_per_mwh": {"values": day["forecast"].to_numpy()},
        "past_prices_per_mwh": as_series(past["price"]),
        "past_forecasts_per_mwh": as_series(past["forecast"]),
    }
    horizon = {"start_time": day.index[0], "spans": [{"step": "3600s", "day_count": 1}]}
    reply = call("GenerateScenarios", {"horizon": horizon, "past_errors": errors | fields})
    return np.array([each.price_per_mwh.values for each in reply.scenarios])


def scores(scenarios: Floats, price: Floats) -> list[float]:
    """Pinball loss, and the shares of prices in the 90% band and of scenarios' prices that are low."""
    # A further draw falls below the k-th of n with a chance of k / (n + 1).
    missed = price - np.quantile(scenarios, LEVELS.ravel(), axis=0, method="weibull")
    loss = np.maximum(LEVELS * missed, (LEVELS - 1) * missed).mean()
    return [loss, ((missed[0] >= 0) & (missed[-1] <= 0)).mean(), (scenarios < LOW_PRICE).mean()]


def compare(name: str, price: "pd.Series[float]", forecast: "pd.Series[float]", year: int, *, keep_bias: bool) -> None:
    cases = list(days(pd.DataFrame({"price": price, "forecast": forecast}).dropna(), year))
    low = np.mean([np.mean(day["price"] < LOW_PRICE) for _, day in cases])
    print(f"{name}: {len(cases)} days, with {low:.2%} of prices below {LOW_PRICE}")
    losses = []
    for scaling in SCALINGS:
        make = partial(generated, scaling=f"SCALING_{scaling}", keep_bias=keep_bias)
        made = [(make(past, day), day["price"].to_numpy()) for past, day in cases]
        loss, covered, below = np.transpose([scores(*each) for each in made])
        losses.append(loss)
        weeks = (loss - losses[0])[: len(loss) // 7 * 7].reshape(-1, 7).mean(axis=1)
        change = f"{np.mean(loss - losses[0]):+.2f} ± {weeks.std(ddof=1) / np.sqrt(len(weeks)):.2f}"
        every = np.concatenate([scenarios.ravel() for scenarios, _ in made])
        print_row(
            f"  {scaling.lower()}",
            pinball_loss=f"{loss.mean():.2f} ({change})",
            in_band=f"{covered.mean():.1%}",
            low_prices=f"{below.mean():.1%}",
            range=f"{every.min():.0f} to {every.max():.0f}",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="holds the files under series/")
    parser.add_argument("--year", type=int, choices=(2024, 2025), default=2025, help="the scalings were tuned on 2024")
    options = parser.parse_args()
    series = options.data / "series"
    if missing := [name for name in (FORECASTS, PRICES) if not (series / name).is_file()]:
        print(f"Skipped: {series} has no {missing[0]}. docs/scenarios.md lists the files.")
        return
    real = column(series / PRICES, "FI_eur_per_mwh"), column(series / FORECASTS, "FI_forecast_eur_per_mwh")
    compare("FI, published forecast", *real, options.year, keep_bias=False)
    compare("FI, published forecast, keep_bias", *real, options.year, keep_bias=True)
    for area in ("NO2", "SE1"):
        price = column(series / PRICES, f"{area}_eur_per_mwh")
        compare(f"{area}, the day before as forecast", price, price.shift(24), options.year, keep_bias=False)


if __name__ == "__main__":
    main()
