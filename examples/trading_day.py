"""From forecasts to exchange orders to a unit schedule.

python examples/trading_day.py            solves in this process
python examples/trading_day.py HOST:PORT  calls a running service over gRPC
"""

import json
import sys
from pathlib import Path

import headrace
from headrace import orders, tables

HERE = Path(__file__).parent
CLEARED_PRICES = [33, 31, 30, 30, 32, 36, 44, 62, 75, 70, 62, 55, 52, 51, 52, 58, 66, 80, 76, 64, 54, 42, 38, 35]


def main(client: headrace.BaseClient) -> None:
    season = json.loads((HERE / "compute_water_values.json").read_bytes())
    day = json.loads((HERE / "optimize_bids.json").read_bytes())

    # What is the water worth that is left after tomorrow?
    values = client.compute_water_values(season)
    day["end_value"] = values.water_values[0].end_value
    print(f"Water is worth {values.values_per_mwh['Lake']:.2f} EUR/MWh.")

    # Before the gate closes: bid against the price scenarios. Nothing is sent to the exchange.
    bids = client.optimize_bids(day).bids
    curves = orders.nord_pool(bids, portfolio="Desk", area_code="NO2").curve_order["curves"]
    print(f"The order has {len(curves)} curves, from {curves[0]['contractId']}.")

    # After the auction: the cleared prices take the place of the scenarios.
    forecast = {**day.pop("tree")["base"], "price_per_mwh": {"values": CLEARED_PRICES}}
    reply = client.allocate_production({**day, "forecast": forecast, "bids": bids})
    table = tables.commitments(reply, time_zone="Europe/Oslo")
    table["G1_mw"] = tables.schedule(reply, time_zone="Europe/Oslo")["units.power_mw", "G1"]
    print(table.round(1).to_string())


if __name__ == "__main__":
    with headrace.Client(sys.argv[1]) if len(sys.argv) > 1 else headrace.LocalClient() as chosen:
        main(chosen)
