"""Repeats the comparisons in docs/backtest.md. A run that is stopped goes on from its last piece.

python -m benchmarks.backtest DATA_FOLDER STATE_FOLDER [mandal] [skellefte] [long-term] [correlation]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import backtest_cases as cases
from headrace import LocalClient, backtest, v1


def bids(river: str, scenario_count: int) -> Callable[[Path], cases.Json]:
    strategies: list[cases.Json] = [
        {"id": "scaled forecast", "method": "METHOD_SCALED_FORECAST"},
        {"id": "stochastic", "scenario_count": scenario_count},
    ]
    return partial(cases.bids, river=river, first_day="2025-11-01", day_count=46, strategies=strategies)


CASES: dict[str, Callable[[Path], cases.Json]] = {
    "mandal": bids("mandal", 30),
    "skellefte": bids("skellefte", 30),
    "long-term": cases.long_term,
    "correlation": cases.correlation,
}


def run(request: cases.Json, saved: Path) -> v1.RunBacktestResponse:
    progress = v1.BacktestProgress.FromString(saved.read_bytes()) if saved.exists() else None
    for reply in backtest.pieces(LocalClient(), request, progress):
        saved.with_suffix(".draft").write_bytes(reply.progress.SerializeToString())
        saved.with_suffix(".draft").replace(saved)
        print(f"{saved.stem}: {reply.done_period_count} of {reply.period_count} periods", flush=True)
    return reply


def show(reply: v1.RunBacktestResponse) -> None:
    table = backtest.comparisons(reply)
    for name in ("difference", "low", "high"):
        table[f"{name} %"] = 100 * table[name] / table["baseline"].abs()
    for each in (backtest.summary(reply).T, table):
        print(each.to_string(float_format="{:,.3f}".format))
    print(v1.RunBacktestResponse.Status.Name(reply.status), *reply.warnings, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="holds the files under series/")
    parser.add_argument("state", type=Path, help="where progress is kept")
    parser.add_argument("cases", nargs="*", help="default: all")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"There is no case {min(unknown)}. Use {', '.join(CASES)}.")
    if not (options.data / "series").is_dir():
        print(f"Skipped: {options.data} has no series folder. docs/backtest.md lists its files.")
        return
    options.state.mkdir(parents=True, exist_ok=True)
    for name in options.cases or CASES:
        show(run(CASES[name](options.data / "series"), options.state / f"{name}.progress"))


if __name__ == "__main__":
    main()
