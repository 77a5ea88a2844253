"""Cases for the page, as a planner's files and as requests."""

import copy
import json
from datetime import date, timedelta

from headrace_service.api.examples import EXAMPLES

DAYS = [date(2026, 10, 12) + timedelta(days=day) for day in range(28)]
PRICES = [30 + day for day in range(28)]
INFLOWS = {"Wet": 40, "Dry": 5, "Usual": 20, "Damp": 30, "Poor": 10}

# The prices rise, so a plan that ignores risk keeps the lake full.
SEASON = {
    "season.yaml": b"""
call: SolveMidTerm
watercourse: river.yaml
state: {volumes_mm3: {Lake: 80}}
horizon: {start_time: 2026-10-12 00:00, time_zone: Europe/Oslo, spans: [{step: 1d, day_count: 28}]}
forecast: {price_per_mwh: prices.csv, inflows_m3s: {Lake: 20}}
inflow_risk: {scenarios: {inflows_m3s: {Lake: inflows.csv}}}
end_value: {energy_price_per_mwh: 50}
mandate: {}
report_shadow_prices: true
""",
    "river.yaml": b"""
reservoirs: [{id: Lake, min_volume_mm3: 10, max_volume_mm3: 100}]
plants: [{id: Falls, source: Lake, units: [{id: G1, curves: [{points: [{discharge_m3s: 50, power_mw: 45}]}]}]}]
waterways: [{id: Gate, source: Lake, max_flow_m3s: 10}]
""",
    "prices.csv": "\n".join(["date;price", *(f"{day};{it},0" for day, it in zip(DAYS, PRICES, strict=True))]).encode(),
    "inflows.csv": "\n".join(
        [",".join(["date", *INFLOWS]), *(",".join(map(str, [day, *INFLOWS.values()])) for day in DAYS)]
    ).encode(),
}

# Markup for the page, for the report's script element, for Plotly and for a spreadsheet, and a name that every
# JavaScript object has.
HOSTILE = {
    "Lake": "</script><img src=x onerror=window.ran=1>",
    "Plant": '<a href="/x">%{y}</a> &amp; <b>b</b>',
    "G1": "=1+1<b>G</b>",
    "Flood gate": "constructor",
    "Mild": "__proto__",
    "Cold": "<!--<script>",
}


def example(call, **fields):
    return copy.deepcopy(EXAMPLES[call]) | fields


def hostile(request):
    text = json.dumps(request)
    for plain, name in HOSTILE.items():
        text = text.replace(json.dumps(plain), json.dumps(name))
    return json.loads(text)
