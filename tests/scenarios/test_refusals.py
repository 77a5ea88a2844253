"""What cannot be used is refused by its field's name, by each call and by Validate."""

import re
from contextlib import suppress
from copy import deepcopy
from functools import reduce

import numpy as np
import pytest

import headrace
from tests.scenarios.histories import (
    CLIENT,
    SEASONAL,
    TWO_FACTOR,
    day,
    faults,
    flows_of,
    horizon,
    prices_of,
    readings,
    river,
    scenarios,
    year_days,
)

FLOWS, DAYS = river(260), readings([30, 40, 50], 1, -3)
QUOTE = {"time": day(-9), "delivery_start_time": day(7), "delivery_end_time": day(14), "price_per_mwh": 40}
SAMPLING = {"model": SEASONAL, "path_count": 100}
PAST = {"forecast_per_mwh": {"values": [50]}, "past_prices_per_mwh": DAYS, "past_forecasts_per_mwh": DAYS}
PATHS = {"horizon": horizon(2), "scenarios": scenarios([[1, 2], [3, 4]])}
SOUND = {
    "fit": ("FitScenarioModel", {"history": {"price_per_mwh": readings(FLOWS), "inflows_m3s": {"A": readings(FLOWS)}}}),
    "paths": ("GenerateScenarios", {"horizon": horizon(2), "sampling": SAMPLING}),
    "factors": ("GenerateScenarios", {"horizon": horizon(2), "sampling": {**SAMPLING, "model": TWO_FACTOR}}),
    "errors": ("GenerateScenarios", {"horizon": horizon(2), "past_errors": PAST, "sampling": SAMPLING}),
    "tree": ("BuildScenarioTree", {**PATHS, "stages": [{"step_count": 2, "max_node_count": 2}]}),
    "lattice": ("BuildLattice", {**PATHS, "max_node_count": 2}),
}
SITE, MODEL, SEEN = 'history.inflows_m3s["A"]', "sampling.model", "sampling.observations"
# The request, the field to set, its value, words of the fault, and the fault's field if it is another.
CASES = [
    ("fit", "history", {}, "no price and no inflow"),
    ("fit", "time_zone", "Oslo", "no IANA"),
    ("fit", "period_day_count", 0, "1 or 7"),
    ("fit", "period_day_count", 1, "more than a day apart"),
    ("fit", "inflow_order", 0, "from 1 to 60"),
    ("fit", "price_order", 61, "from 1 to 60"),
    ("fit", "holdout_share", 20, "from 0 to 0.5"),
    ("fit", "price_floor_per_mwh", 15, "Give less than"),
    ("fit", "cosine_start_weeks", [10, 30], "only INFLOW_METHOD_PIECEWISE_COSINE"),
    ("fit", "cosine_start_weeks", [1, 51], "at least 4 apart", "cosine_start_weeks[1]"),
    ("fit", "history.price_per_mwh", readings(FLOWS[:20]), "covers 140 days"),
    ("fit", "history.balance", readings(FLOWS), "above and below zero"),
    ("fit", SITE, readings(FLOWS[:40]), "covers 280 days"),
    ("fit", SITE, readings(np.where(year_days(260, 7) > 100, FLOWS, np.nan)), "every season"),
    ("fit", SITE, readings(0 * FLOWS), "mean of 0"),
    ("fit", SITE, readings(FLOWS, 30), "30 days apart", f"{SITE}.times"),
    ("fit", SITE, {"values": [1, 2]}, "0 times for 2 values", f"{SITE}.times"),
    ("fit", SITE, {}, "is empty", f"{SITE}.values"),
    ("fit", SITE, {"times": [day(1), day(1)], "values": [1, 2]}, "rising times", f"{SITE}.times[1]"),
    ("fit", SITE, readings([1, 1e9]), "m3/s", f"{SITE}.values[1]"),
    ("fit", "history.forward_quotes", [{**QUOTE, "time": None}], "not set", "history.forward_quotes[0].time"),
    (
        "fit",
        "history.forward_quotes",
        [{**QUOTE, "time": day(8)}],
        "in delivery",
        "history.forward_quotes[0].delivery_start_time",
    ),
    ("paths", "sampling", None, "past_errors or"),
    ("paths", "sampling.path_count", 0, "from 1 to"),
    ("paths", "sampling.seed", -1, "0 or more"),
    ("paths", "horizon", horizon(150_000, 0.1), "at most 30,000,000", "sampling.path_count"),
    ("paths", "horizon", horizon(20_000), "at most 5,000,000", "sampling.path_count"),
    ("paths", "sampling.forward_price_per_mwh", {"values": [1, 2, 3]}, "has 3 values"),
    (
        "paths",
        "sampling.catchments",
        {"B": {"site": "Lak", "factor": 1}},
        'mean "Lake"',
        'sampling.catchments["B"].site',
    ),
    ("paths", "sampling.catchments", {"B": {"site": "Lake"}}, "is 0", 'sampling.catchments["B"].factor'),
    ("paths", SEEN, {"inflows_m3s": {"Brok": DAYS}}, 'mean "Brook"', f'{SEEN}.inflows_m3s["Brok"]'),
    ("paths", SEEN, {"forward_quotes": [QUOTE]}, "not fitted to quotes", f"{SEEN}.forward_quotes"),
    ("factors", SEEN, {"balance": DAYS}, "not fitted to a balance", f"{SEEN}.balance"),
    ("paths", MODEL, None, "FitScenarioModel"),
    ("paths", f"{MODEL}.format_version", 2, "release that fitted it"),
    ("paths", f"{MODEL}.format_version", 0, "as fitted"),
    ("paths", f"{MODEL}.period_day_count", 0, "1 or 7"),
    ("paths", f"{MODEL}.shock_correlations", [1], "Give 9"),
    ("paths", f"{MODEL}.shock_correlations", [1, 1, 1, 1, 1, -1, 1, -1, 1], "hold together"),
    ("paths", f"{MODEL}.inflows[1].site", "Lake", "each id once"),
    ("paths", f"{MODEL}.inflows[0].anomaly.coefficients", [0.7, 0.7], "grow"),
    ("paths", f"{MODEL}.inflows[0].mean_m3s", {}, "neither"),
    ("paths", f"{MODEL}.inflows[0].spread.values[0]", 40, "from 0 to 5"),
    ("paths", f"{MODEL}.seasonal_price.weekday_factors", [1, 1], "Give 7"),
    ("paths", f"{MODEL}.seasonal_price.balance", None, "no balance", f"{MODEL}.seasonal_price.balance_effect"),
    ("factors", f"{MODEL}.two_factor_price.short_persistence", 1, "from 0 to"),
    ("errors", "past_errors.scenario_count", 3, "has 2 runs", "past_errors"),
    ("errors", "past_errors.scenario_count", 0, "1 or more"),
    ("errors", "past_errors.min_price_per_mwh", 51, "forecast_per_mwh reaches 50"),
    ("errors", "past_errors.max_price_per_mwh", 0, "forecast_per_mwh reaches 50"),
    ("errors", "past_errors.max_price_per_mwh", 1e10, "at most"),
    ("errors", "past_errors.seed", 3, "nothing is drawn"),
    ("errors", "past_errors.past_forecasts_per_mwh", readings([1, 2], 1, -90), "has 0 runs", "past_errors"),
    ("errors", "past_errors.past_prices_per_mwh", None, "is empty", "past_errors.past_prices_per_mwh.values"),
    ("errors", "horizon", horizon(60), "at most 31 days", "past_errors"),
    ("errors", "price_scenarios_per_mwh", [{"values": [1]}], "so is past_errors"),
    ("errors", "inflow_ensemble", scenarios(flows=[[1]]), "another source", "sampling"),
    ("errors", "inflow_ensemble", scenarios([[1]], [[1]]), "inflow alone", "inflow_ensemble[0].price_per_mwh"),
    ("errors", "sampling.forward_price_per_mwh", {"values": [1]}, "another source"),
    ("errors", "sampling.independent", True, "another source"),
    ("tree", "scenarios", [], "at least one scenario"),
    ("tree", "scenarios", [{}] * 10_001, "at most 10,000"),
    ("tree", "scenarios[1].price_per_mwh", None, "not set"),
    ("tree", "scenarios[1].price_per_mwh", {"values": [1, 2, 3]}, "has 3 values"),
    ("tree", "probabilities", [1], "1 values for 2"),
    ("tree", "probabilities", [0.5, 0.6], "sum to 1.1"),
    ("tree", "probabilities", [1.5, -0.5], "from 0 to 1", "probabilities[1]"),
    ("tree", "stages", [], "is empty"),
    ("tree", "stages[0].step_count", 3, "cover the horizon", "stages"),
    ("tree", "stages[0].max_node_count", 0, "0 and a tolerance"),
    ("tree", "tolerance", 5, "from 0 to 1"),
    ("tree", "inflow_weight", -1, "from 0 to"),
    ("lattice", "scenarios", [], "or scenarios", "sampling"),
    ("lattice", "sampling", SAMPLING, "so is sampling", "scenarios"),
    ("lattice", "max_node_count", 0, "from 1 to 200"),
    ("lattice", "max_first_node_count", 0, "from 1 to 200"),
    ("lattice", "stage_step_counts", [1, 2], "cover the horizon"),
    ("lattice", "stage_step_counts", [0], "1 or more", "stage_step_counts[0]"),
]


def changed(request, field, value):
    request = deepcopy(request)
    *way, last = [int(key) if key.isdigit() else key for key in re.findall(r"\w+", field)]
    reduce(lambda part, key: part[key], way, request)[last] = value
    return request


def snake(call):
    return re.sub(r"\B([A-Z])", r"_\1", call).lower()


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}-{case[1]}")
def test_a_fault_is_named(case):
    name, field, value, words, *other = case
    call, request = SOUND[name][0], changed(SOUND[name][1], field, value)
    found = faults(call, request)
    assert words in found.get(other[0] if other else field, ""), found
    assert faults("Validate", {snake(call): request}) == {f"{snake(call)}.{key}": it for key, it in found.items()}


def test_a_setting_of_a_model_that_is_not_fitted_is_refused():
    call, request = SOUND["fit"]
    settings = {"inflow_order": 1, "price_order": 1, "price_floor_per_mwh": 0}
    methods = {"inflow_method": "INFLOW_METHOD_PIECEWISE_COSINE", "price_method": "PRICE_METHOD_TWO_FACTOR"}
    assert set(faults(call, {**request, **settings, **methods})) == set(settings)
    for series, kind in (("price_per_mwh", "price"), ("inflows_m3s", "inflow")):
        lacking = changed({**request, f"{kind}_method": methods[f"{kind}_method"]}, f"history.{series}", None)
        assert faults(call, lacking) == {f"{kind}_method": f"is set, but the history has no {kind}. Leave it out."}


@pytest.mark.parametrize(
    ("name", "size"), [("fit", (261, 0, 1)), ("paths", (2, 100, 2)), ("errors", (2, 200, 2)), ("lattice", (2, 2, 0))]
)
def test_validate_gives_the_size(name, size):
    reply = CLIENT.validate({snake(SOUND[name][0]): SOUND[name][1]})
    assert (reply.size.step_count, reply.size.scenario_count, reply.size.reservoir_count) == size
    assert not reply.HasField("river")


def numbers_in(part, path=""):
    if isinstance(part, dict | list):
        for key, value in part.items() if isinstance(part, dict) else enumerate(part):
            yield from numbers_in(value, f"{path}.{key}")
    elif type(part) in (int, float):
        yield path


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", [SEASONAL, TWO_FACTOR], ids=["seasonal", "two_factor"])
def test_an_edited_model_is_refused_or_gives_finite_paths(model):
    seen = {"price_per_mwh": DAYS, "inflows_m3s": dict.fromkeys([it["site"] for it in model["inflows"]], DAYS)}
    seen |= {"balance": DAYS} if model is SEASONAL else {"forward_quotes": [QUOTE]}
    answered = 0
    for field in numbers_in(model):
        for value in (0, -1e14, 1e14):
            sampling = {"model": changed(model, field, value), "observations": seen, "path_count": 3}
            with suppress(headrace.InvalidRequestError):
                paths = CLIENT.generate_scenarios({"horizon": horizon(3, 7), "sampling": sampling}).scenarios
                assert np.isfinite([prices_of(paths), flows_of(paths)]).all(), field
                assert flows_of(paths).min() >= 0
                answered += 1
    assert answered > 20


@pytest.mark.parametrize("kind", ["tree", "lattice"])
def test_inflow_alone_cannot_have_no_weight(kind):
    call, request = SOUND[kind]
    found = faults(call, {**request, "scenarios": scenarios(flows=[[1, 2], [3, 4]]), "inflow_weight": 0})
    assert "nothing tells the scenarios apart" in found["inflow_weight"]
