"""The fixed description of a river, and its state at one moment."""

from datetime import datetime, timedelta
from typing import Literal

from headrace_service.domain.base import Model
from headrace_service.domain.series import Series

Quantity = Literal["volume", "flow", "power"]


class LevelPoint(Model):
    volume_mm3: float = 0
    level_m: float = 0


class Reservoir(Model):
    id: str = ""
    min_volume_mm3: float = 0
    max_volume_mm3: float = 0
    level_curve: tuple[LevelPoint, ...] = ()

    @property
    def storage_mm3(self) -> float:
        return self.max_volume_mm3 - self.min_volume_mm3


class OperatingPoint(Model):
    discharge_m3s: float = 0
    power_mw: float = 0


class PowerCurve(Model):
    head_m: float | None = None
    points: tuple[OperatingPoint, ...] = ()


class ForbiddenZone(Model):
    min_discharge_m3s: float = 0
    max_discharge_m3s: float = 0


class Switched(Model):
    """What units and pumps share: they start and stop."""

    id: str = ""
    start_cost: float = 0
    stop_cost: float = 0
    min_up_time: timedelta = timedelta()
    min_down_time: timedelta = timedelta()

    @property
    def minds_switching(self) -> bool:
        return bool(self.start_cost or self.stop_cost or self.min_up_time or self.min_down_time)


class Unit(Switched):
    curves: tuple[PowerCurve, ...] = ()
    max_reserves_mw: dict[str, float] = {}
    forbidden_zones: tuple[ForbiddenZone, ...] = ()


class TailwaterPoint(Model):
    discharge_m3s: float = 0
    level_m: float = 0


class Conduit(Model):
    units: tuple[str, ...] = ()
    loss_factor_s2_per_m5: float = 0


class Plant(Model):
    id: str = ""
    source: str = ""
    destination: str = ""
    delay: timedelta = timedelta()
    units: tuple[Unit, ...] = ()
    outlet_level_m: float | None = None
    tailwater_curve: tuple[TailwaterPoint, ...] = ()
    conduits: tuple[Conduit, ...] = ()


class Waterway(Model):
    id: str = ""
    source: str = ""
    destination: str = ""
    delay: timedelta = timedelta()
    kind: Literal["gate", "spillway"] = "gate"
    max_flow_m3s: float | None = None
    cost_per_mm3: float = 0


class Pump(Switched):
    source: str = ""
    destination: str = ""
    points: tuple[OperatingPoint, ...] = ()

    @property
    def delay(self) -> timedelta:
        return timedelta()


class Limit(Model):
    id: str = ""
    objects: tuple[str, ...] = ()
    quantity: Quantity | None = None
    min: Series | None = None
    max: Series | None = None
    max_change_per_hour: float | None = None
    penalty_per_hour: float | None = None
    start_time: datetime | None = None
    end_time: datetime | None = None


Route = Plant | Waterway | Pump


class Watercourse(Model):
    reservoirs: tuple[Reservoir, ...] = ()
    plants: tuple[Plant, ...] = ()
    waterways: tuple[Waterway, ...] = ()
    pumps: tuple[Pump, ...] = ()
    limits: tuple[Limit, ...] = ()

    @property
    def units(self) -> list[Unit]:
        return [unit for plant in self.plants for unit in plant.units]

    @property
    def ways_down(self) -> list[Plant | Waterway]:
        return [*self.plants, *self.waterways]

    @property
    def routes(self) -> list[Route]:
        return [*self.plants, *self.waterways, *self.pumps]


class UnitState(Model):
    running: bool = False
    elapsed: timedelta | None = None
    discharge_m3s: float | None = None
    power_mw: float | None = None


class FlowHistory(Model):
    step: timedelta = timedelta()
    flows_m3s: tuple[float, ...] = ()


class State(Model):
    volumes_mm3: dict[str, float] = {}
    units: dict[str, UnitState] = {}
    recent_flows: dict[str, FlowHistory] = {}

    def unit(self, name: str) -> UnitState:
        return self.units.get(name) or UnitState()

    def volume(self, reservoir: Reservoir) -> float:
        return self.volumes_mm3.get(reservoir.id, reservoir.min_volume_mm3)
