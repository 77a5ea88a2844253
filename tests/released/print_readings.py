"""Prints what the SDK on the path makes of the cases, downloads and replies in a folder. It runs on every release."""

import contextlib
import inspect
import json
import sys
from pathlib import Path

import pandas as pd

from headrace import InvalidRequestError, backtest, files, orders, printing, reading, rules, shop, tables, v1

MAKERS = [
    *(it for name, it in inspect.getmembers(tables, inspect.isfunction) if not name.startswith("_")),
    backtest.summary,
    backtest.periods,
    backtest.comparisons,
]


def request(case):
    return printing.to_dict(reading.from_dict(getattr(v1, f"{case.call}Request"), case.request))


def cells(table):
    """By column and row."""
    columns = pd.DataFrame(table).items()
    return {str(name): {str(row): _plain(cell) for row, cell in column.items()} for name, column in columns}


def _plain(cell):
    return cell if isinstance(cell, int | float) and not pd.isna(cell) else str(cell)


def tables_of(reply):
    """A function that is not for this kind of reply raises, and is left out."""
    found = {}
    for make in MAKERS:
        with contextlib.suppress(AttributeError, TypeError, ValueError):
            found[make.__name__] = cells(make(reply))
    return found


def uses_of(reply):
    if isinstance(reply, v1.OptimizeBidsResponse):
        made = orders.nord_pool(reply.bids, portfolio="Desk", area_code="NO2")
        return {"orders": [made.curve_order, made.block_order], "matrix": orders.matrix_csv(reply.bids)}
    if isinstance(reply, v1.OptimizeDecisionRulesResponse):
        return {name: cells(table) for name, table in vars(rules.apply(reply, [55, 48], [11, 9])).items()}
    return {}


def replies(folder):
    for path in folder.glob("*.json"):
        reply = reading.from_json(getattr(v1, f"{path.suffixes[0][1:]}Response"), path.read_bytes())
        yield path.name, {"reply": printing.to_dict(reply), **tables_of(reply), **uses_of(reply)}


def downloads(folder):
    for path in folder.iterdir():
        with contextlib.suppress(InvalidRequestError):
            found = files.read_scenarios(path, time_zone="Europe/Oslo", note=lambda note: None)
            yield path.name, {label: printing.to_dict(series) for label, series in found.items()}


if __name__ == "__main__":
    folder, samples = map(Path, sys.argv[1:])
    cases = {path.parent.name: request(files.load_case(path)) for path in folder.glob("*/case.yaml")}
    cases["shop"] = request(shop.load_case(samples / "shop.yaml"))
    found = {"cases": cases, "downloads": dict(downloads(samples)), "replies": dict(replies(folder / "replies"))}
    json.dump(found, sys.stdout)
