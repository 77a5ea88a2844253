"""The starter case."""

import math
from datetime import datetime, timedelta
from importlib import resources

from headrace.files.clocks import MARKET_ZONE

_FIRST_DAY = datetime(2026, 1, 5, tzinfo=MARKET_ZONE)
_DAILY_MEANS = (52, 61, 74, 48, 39, 57, 66)


def starter() -> dict[str, bytes]:
    """A commented case for OptimizeBids and its files, by name. The river and the numbers are made up."""
    folder = resources.files(__package__) / "starter_case"
    prices = ["Time (CET/CEST),Price (EUR/MWh)"]
    for day, mean in enumerate(_DAILY_MEANS):
        for hour in range(24):
            peaks = sum(math.exp(-(((hour - peak) / 2.5) ** 2)) for peak in (8, 17.5))
            prices.append(f"{_FIRST_DAY + timedelta(day, hours=hour):%Y-%m-%d %H:%M},{mean * (0.8 + 0.55 * peaks):.2f}")
    texts = {name: (folder / name).read_bytes() for name in ("case.yaml", "river.yaml")}
    return {**texts, "prices.csv": "\n".join([*prices, ""]).encode()}
