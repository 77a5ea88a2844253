"""The energy market: its price, its load and how much it takes."""

from dataclasses import dataclass
from typing import Any

from headrace.errors import Fault, InvalidRequestError
from headrace.shop import limits
from headrace.shop.model import Model
from headrace.shop.things import Thing
from headrace.shop.timeline import ByStep, as_series
from headrace.wording import quoted


@dataclass(frozen=True)
class Market:
    """`spread` is what buying costs on top of the sale price."""

    thing: Thing
    prices: list[float]
    spread: list[float]
    load: list[float]

    @classmethod
    def of(cls, model: Model) -> "Market":
        markets = [it for it in model.of_kind("market") if it.text("market_type", "ENERGY").upper() == "ENERGY"]
        if (thing := next((it for it in markets if it.has("sale_price")), None)) is None:
            description = "has no energy market with a sale_price. Add one, as an allocation needs a price."
            raise InvalidRequestError(faults=[Fault("model.market", "MISSING", description)])
        model.carried.add(thing)
        areas = {
            area for it in (thing, *model.of_kind("plant", "generator", "pump")) for area in it.series("prod_area")
        }
        if len(areas - {None}) > 1 or len(markets) > 1:
            model.note(f"A request has one price area, so every plant sells in {quoted(thing.name)}.")
        prices = thing.whole_series("sale_price")
        buying = thing.whole_series("buy_price") if thing.has("buy_price") else prices
        spread = [round(max(buy - sale, 0), 9) for buy, sale in zip(buying, prices, strict=True)]
        return cls(thing, prices, spread, [load or 0.0 for load in thing.series("load")])

    def obligation(self, model: Model) -> dict[str, Any]:
        """What goes beyond the load is sold at the sale price, and what falls short is bought at the buy price."""
        if not any(self.load):
            if any(self.spread) and model.of_kind("pump"):
                model.note(f"Pumps pay the sale_price, which is up to {max(self.spread):g} below the buy_price.")
            return {}
        model.note("The load counts as sold at the sale_price, so the objective is that much above SHOP's.")
        penalties = {"shortfall_penalty_per_mwh": as_series(self.spread), "surplus_penalty_per_mwh": as_series([0.0])}
        return {"load_mw": as_series(self.load), **penalties}

    def limits(self, model: Model, watercourse: dict[str, Any]) -> list[limits.Limit]:
        """Only in the steps where the river could pass max_sale or max_buy."""
        plants, pumps = watercourse["plants"], watercourse["pumps"]
        most = sum(unit["curves"][-1]["points"][-1]["power_mw"] for plant in plants for unit in plant["units"])
        drawn = sum(pump["points"][-1]["power_mw"] for pump in pumps)
        sales, buys = (zip(self.load, self.thing.series(name), strict=True) for name in ("max_sale", "max_buy"))
        highest: ByStep = [None if sale is None or load + sale >= most else load + sale for load, sale in sales]
        spare = [None if buy is None else buy - load for load, buy in buys]
        lowest: ByStep = [None if room is None or room >= 0 else -room for room in spare]
        pumping: ByStep = [None if room is None or room >= drawn else max(room, 0) for room in spare]
        name, makers, drawers = self.thing.name, [it["id"] for it in plants], [it["id"] for it in pumps]
        found = limits.limit(model, f"{name} max_sale", makers, "POWER max", highest)
        found += limits.limit(model, f"{name} max_buy", makers, "POWER min", lowest)
        found += limits.limit(model, f"{name} max_buy for pumps", drawers, "POWER max", pumping) if pumps else []
        if found and pumps:
            model.note("max_sale and max_buy limit generation and pumping each on its own, and not their sum.")
        return found
