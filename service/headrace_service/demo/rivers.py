"""The two example rivers. README.md beside this file credits their sources."""

import json
from dataclasses import dataclass
from importlib import resources
from typing import Any

Json = dict[str, Any]

_START_FILLING = 0.6
_SKELLEFTE_INFLOWS = {
    "Rebnis": 21.5,
    "Sadva": 34.6,
    "Bergnas": 48.9,
    "Slagnas": 1.6,
    "Bastusel": 4.1,
    "Grytfors": 6.5,
    "Gallejaur": 1.0,
    "Vargfors": 1.4,
    "Rengard": 21.9,
    "Batfors": 8.7,
    "Finnfors": 5.1,
    "Granfors": 0.3,
    "Krangfors": 0.4,
    "Selsfors": 2.4,
    "Kvistforsen": 0.1,
}


@dataclass(frozen=True)
class River:
    """`snowmelt` is the spring flood's share of a year's inflow, and `flood_day` its peak's day of the year."""

    key: str
    name: str
    area: str
    time_zone: str
    mean_price: float
    snowmelt: float
    flood_day: int
    mean_inflows_m3s: dict[str, float]

    def watercourse(self) -> Json:
        watercourse: Json = json.loads((resources.files(__package__) / f"{self.key}.json").read_bytes())
        return watercourse

    def capacity_mw(self) -> float:
        units = [unit for plant in self.watercourse()["plants"] for unit in plant["units"]]
        return float(sum(unit["curves"][0]["points"][-1]["power_mw"] for unit in units))

    def state(self) -> Json:
        """Reservoirs 60% full, and each plant's first unit long since running at its best efficiency."""
        watercourse = self.watercourse()
        stores, plants = [it for it in watercourse["reservoirs"] if it["max_volume_mm3"]], watercourse["plants"]
        return {
            "volumes_mm3": {it["id"]: round(_START_FILLING * it["max_volume_mm3"], 3) for it in stores},
            "units": {plant["units"][0]["id"]: {"running": True} for plant in plants},
            "recent_flows": {
                plant["id"]: {"step": plant["delay"], "flows_m3s": [_best_discharge(plant["units"][0])]}
                for plant in plants
                if plant.get("delay", "0s") != "0s"
            },
        }


def _best_discharge(unit: Json) -> float:
    best = max(unit["curves"][0]["points"], key=lambda point: point["power_mw"] / point["discharge_m3s"])
    return float(best["discharge_m3s"])


RIVERS = {
    "mandal": River(
        key="mandal",
        name="Mandalsvassdraget",
        area="NO2",
        time_zone="Europe/Oslo",
        mean_price=65.0,
        snowmelt=0.25,
        flood_day=128,
        mean_inflows_m3s={
            "Langevatn": 13.999,
            "Skjerkevatn": 12.934,
            "Juvatn": 10.725,
            "Monn": 3.684,
            "Lognavatn": 6.064,
            "Ørevatn": 8.533,
            "Tungesjø": 4.872,
            "Mannflåvatn": 15.932,
        },
    ),
    "skellefte": River(
        key="skellefte",
        name="Skellefteälven",
        area="SE1",
        time_zone="Europe/Stockholm",
        mean_price=45.0,
        snowmelt=0.55,
        flood_day=160,
        mean_inflows_m3s={f"{plant} reservoir": inflow for plant, inflow in _SKELLEFTE_INFLOWS.items()},
    ),
}
