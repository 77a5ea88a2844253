"""Day-ahead orders, and the rules of the exchange that takes them."""

from datetime import datetime

from headrace_service.domain.base import Model


class MarketRules(Model):
    """The defaults are those of the Nordic day-ahead auction, in euros."""

    min_price_per_mwh: float = -600
    max_price_per_mwh: float = 4000
    price_tick_per_mwh: float = 0.01
    volume_tick_mw: float = 0.1
    max_point_count: int = 200
    max_block_volume_mw: float = 900
    max_block_count: int = 100


class BlockPeriod(Model):
    start_time: datetime | None = None
    end_time: datetime | None = None


class BidCurve(BlockPeriod):
    prices_per_mwh: tuple[float, ...] = ()
    volumes_mw: tuple[float, ...] = ()


class BlockBid(Model):
    period: BlockPeriod = BlockPeriod()
    price_per_mwh: float = 0
    volume_mw: float = 0


class Bids(Model):
    curves: tuple[BidCurve, ...] = ()
    blocks: tuple[BlockBid, ...] = ()
