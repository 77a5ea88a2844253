"""A fitted model of price and inflow, as callers store it.

The meaning of a format never changes. A new meaning takes a new version, and the old one is still read.
"""

from headrace_service.domain.base import Model

FORMAT_VERSION = 1


class CosinePiece(Model):
    start_day: float = 0
    level: float = 0
    amplitude: float = 0
    peak_day: float = 0


class Season(Model):
    values: tuple[float, ...] = ()
    pieces: tuple[CosinePiece, ...] = ()


class Autoregression(Model):
    coefficients: tuple[float, ...] = ()
    shock_spread: float = 0


class InflowModel(Model):
    site: str = ""
    mean_m3s: Season = Season()
    spread: Season = Season()
    anomaly: Autoregression = Autoregression()


class BalanceModel(Model):
    persistence: float = 0
    inflow_gain: float = 0
    shock_spread: float = 0
    measured: bool = False


class SeasonalPriceModel(Model):
    mean_per_mwh: Season = Season()
    floor_per_mwh: float = 0
    weekday_factors: tuple[float, ...] = ()
    spread: float = 0
    anomaly: Autoregression = Autoregression()
    balance: BalanceModel | None = None
    balance_effect: float = 0


class TwoFactorPriceModel(Model):
    season_per_mwh: Season = Season()
    weekday_offsets_per_mwh: tuple[float, ...] = ()
    level_per_mwh: float = 0
    short_persistence: float = 0
    short_shock_per_mwh: float = 0
    long_shock_per_mwh: float = 0
    factor_correlation: float = 0
    forward_premium_per_mwh: float = 0
    forward_drift_per_mwh: float = 0
    quote_error_per_mwh: float = 0


class ScenarioModel(Model):
    format_version: int = 0
    period_day_count: int = 0
    inflows: tuple[InflowModel, ...] = ()
    seasonal_price: SeasonalPriceModel | None = None
    two_factor_price: TwoFactorPriceModel | None = None
    shock_correlations: tuple[float, ...] = ()

    @property
    def sites(self) -> tuple[str, ...]:
        return tuple(inflow.site for inflow in self.inflows)

    @property
    def has_price(self) -> bool:
        return self.seasonal_price is not None or self.two_factor_price is not None
