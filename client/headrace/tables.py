"""Replies as pandas tables. Times are shown in `time_zone`, an IANA name such as "Europe/Oslo"."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from headrace import schema, v1

Planned = (
    v1.SolveMidTermResponse | v1.OptimizeBidsResponse | v1.AllocateProductionResponse | v1.OptimizeDecisionRulesResponse
)
Reported = Planned | v1.ComputeWaterValuesResponse
Outlooks = v1.GenerateScenariosResponse | v1.BuildScenarioTreeResponse


class _Run(NamedTuple):
    """Forecasts that follow one another from the step `first` on."""

    name: str | int
    probability: float
    first: int
    parts: list[v1.Forecast]


def schedule(reply: Planned, scenario: str | None = None, *, time_zone: str = "UTC") -> pd.DataFrame:
    """One scenario's plan: a row for each step, and columns by (quantity, object), like ("units.power_mw", "G1")."""
    plans = _plans(reply)
    names = [plan.scenario for plan in plans]
    if scenario not in names and (scenario is not None or len(plans) > 1):
        raise ValueError(f"Name one of the scenarios {names}, or use `schedules` for all of them.")
    return _plan_table(plans[0 if scenario is None else names.index(scenario)], _step_starts(reply, time_zone))


def schedules(reply: Planned, *, time_zone: str = "UTC") -> pd.DataFrame:
    """Every scenario's plan, with rows by (scenario, start_time)."""
    plans, starts = _plans(reply), _step_starts(reply, time_zone)
    tables = [_plan_table(plan, starts) for plan in plans]
    return pd.concat(tables, keys=[plan.scenario for plan in plans], names=["scenario"])


def commitments(reply: v1.AllocateProductionResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """What was sold and the imbalance, in the steps that the obligation covers."""
    columns = {"committed_mw": reply.committed_mw[:], "imbalance_mw": reply.imbalance_mw[:]}
    return pd.DataFrame(columns, index=_step_starts(reply, time_zone)[reply.committed_steps[:]])


def marginal_costs(reply: v1.AllocateProductionResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """What one MW more costs and one MW less saves, by step."""
    columns = {"up_per_mwh": reply.marginal_cost_up_per_mwh[:], "down_per_mwh": reply.marginal_cost_down_per_mwh[:]}
    if not columns["up_per_mwh"]:
        raise ValueError("The reply has no marginal costs. Set report_marginal_costs, and see the report's warnings.")
    return pd.DataFrame(columns, index=_step_starts(reply, time_zone))


def breakdown(reply: Reported) -> "pd.Series[float]":
    """The expected value, part by part. Costs are negative."""
    if not reply.report.HasField("breakdown"):
        raise _lacking("value", reply)
    return _records(v1.ValueBreakdown, [reply.report.breakdown], "UTC").iloc[0].rename("expected")


def breakdowns(reply: Planned) -> pd.DataFrame:
    """A row for each scenario: its probability, and its value part by part."""
    plans = _plans(reply)
    table = _records(v1.ValueBreakdown, [plan.breakdown for plan in plans], "UTC")
    table.insert(0, "probability", [plan.probability for plan in plans])
    return table.set_index(pd.Index([plan.scenario for plan in plans], name="scenario"))


def bid_matrix(bids: v1.Bids | v1.OptimizeBidsResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """MW sold by step and price. At a price that is another step's point, a curve is read as the exchange reads it."""
    curves = _bids(bids).curves
    prices = sorted({price for curve in curves for price in curve.prices_per_mwh})
    volumes = [np.interp(prices, curve.prices_per_mwh[:], curve.volumes_mw[:]) for curve in curves]
    starts = _times([curve.start_time for curve in curves], time_zone).rename("start_time")
    return pd.DataFrame(volumes, index=starts, columns=pd.Index(prices, name="price_per_mwh"))


def blocks(bids: v1.Bids | v1.OptimizeBidsResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """A row for each block bid."""
    offered = _bids(bids).blocks
    periods = _records(v1.BlockPeriod, [block.period for block in offered], time_zone)
    return periods.join(_records(v1.BlockBid, offered, time_zone))


def shadow_prices(reply: v1.SolveMidTermResponse) -> pd.DataFrame:
    """What one more unit of each limit and capacity would earn, by (id, kind), the dearest first."""
    prices = reply.shadow_prices
    table = pd.DataFrame({"unit": [it.unit for it in prices], "total": [it.total for it in prices]})
    return table.set_index(_price_names(reply)).sort_values("total", ascending=False, kind="stable")


def shadow_prices_by_step(reply: v1.SolveMidTermResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """A row for each step, and columns by (id, kind)."""
    names, values = _price_names(reply), np.array([it.by_step[:] for it in reply.shadow_prices])
    return pd.DataFrame(values.T, index=_step_starts(reply, time_zone), columns=names)


def _price_names(reply: v1.SolveMidTermResponse) -> pd.MultiIndex:
    if not reply.shadow_prices:
        raise ValueError("The reply has no shadow prices. Set report_shadow_prices, and see the report's warnings.")
    names = [(it.id, v1.ShadowPrice.Kind.Name(it.kind).removeprefix("KIND_").lower()) for it in reply.shadow_prices]
    return pd.MultiIndex.from_tuples(names, names=["id", "kind"])


def risk_volumes(reply: v1.SolveMidTermResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """The plan's end-of-step volumes under each inflow scenario: rows by (scenario, start_time)."""
    if not (scenarios := reply.inflow_exposure.scenarios):
        raise ValueError("The reply has no inflow exposure. Set inflow_risk, and see the report's status.")
    tables = [
        pd.DataFrame({name: it.volumes_mm3[name].values[:] for name in sorted(it.volumes_mm3)}) for it in scenarios
    ]
    starts = _step_starts(reply, time_zone)[: len(tables[0])]
    return pd.concat([table.set_index(starts) for table in tables], keys=range(len(tables)), names=["scenario"])


def water_values(reply: v1.ComputeWaterValuesResponse | v1.OptimizeDecisionRulesResponse) -> pd.DataFrame:
    """What water is worth now, by reservoir. One whose water makes no power has no value per MWh."""
    columns = {"value_per_mm3": dict(reply.values_per_mm3), "value_per_mwh": dict(reply.values_per_mwh)}
    return pd.DataFrame(columns, dtype=float).sort_index().rename_axis("reservoir")


def cuts(reply: v1.ComputeWaterValuesResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """Water values by time and volume: a row for each time, cut and reservoir."""
    rows = [
        (values.time, number, cut.value, reservoir, cut.volumes_mm3.get(reservoir, 0.0), slope)
        for values in reply.water_values
        for number, cut in enumerate(values.end_value.cuts)
        for reservoir, slope in sorted(cut.slopes_per_mm3.items())
    ]
    table = pd.DataFrame(
        [row[1:] for row in rows], columns=["cut", "value", "reservoir", "volume_mm3", "slope_per_mm3"]
    )
    return table.set_index(_times([row[0] for row in rows], time_zone).rename("time"))


def water_value_curves(reply: v1.ComputeWaterValuesResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """What one more Mm3 is worth: a row for each time, reservoir and volume."""
    times, rows = [], list[tuple[str, float, float, float]]()
    for values in reply.water_values:
        for name, curve in sorted(values.curves.items()):
            per_mwh = curve.values_per_mwh[:] or [np.nan] * len(curve.volumes_mm3)
            rows += [(name, *row) for row in zip(curve.volumes_mm3, curve.values_per_mm3, per_mwh, strict=True)]
            times += [values.time] * len(per_mwh)
    table = pd.DataFrame(rows, columns=["reservoir", "volume_mm3", "value_per_mm3", "value_per_mwh"])
    return table.assign(time=_times(times, time_zone)).set_index(["time", "reservoir", "volume_mm3"])


def percentiles(reply: v1.ComputeWaterValuesResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """The river under the policy: a row for each step, and columns like ("volume_mm3", "Lake", "p50") or "mean"."""
    if not reply.HasField("simulation"):
        raise ValueError("The reply has no simulation. It takes a lattice, and a status of optimal or feasible.")
    found, columns = reply.simulation, {}
    spreads = [("volume_mm3", found.volumes_mm3), ("net_power_mw", {"": found.net_power_mw})]
    for quantity, by_name in [*spreads, ("spill_m3s", found.spills_m3s)]:
        for name, spread in sorted(by_name.items()):
            columns[quantity, name, "mean"] = spread.mean[:]
            for level, own in zip(found.percentiles, spread.percentiles, strict=True):
                columns[quantity, name, f"p{level:.10g}"] = own.values[:]
    table = pd.DataFrame(columns, index=_times(found.step_times[:-1], time_zone).rename("start_time"))
    return table.rename_axis(columns=["quantity", "object", "statistic"]).sort_index(
        axis=1, level=[0, 1], sort_remaining=False
    )


def release_table(reply: v1.ComputeWaterValuesResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """The policy of SDP: a row for each stage, node and volume."""
    if not reply.tables:
        raise ValueError("The reply has no tables. Use METHOD_SDP, and set sdp.report_tables.")
    parts = [
        (stage.volumes_mm3, stage.energies_mwh, own.values_per_mm3, own.releases_mm3, own.spills_mm3)
        for stage in reply.tables
        for own in stage.nodes
    ]
    names = ["volume_mm3", "energy_mwh", "value_per_mm3", "release_mm3", "spill_mm3"]
    table = pd.DataFrame(np.hstack([[each[:] for each in part] for part in parts]).T, columns=names)
    lengths, counts = [len(part[0]) for part in parts], [len(stage.nodes) for stage in reply.tables]
    starts = _times([stage.start_time for stage in reply.tables], time_zone).repeat(counts).repeat(lengths)
    table["node"] = np.concatenate([np.arange(count) for count in counts]).repeat(lengths)
    return table.assign(start_time=starts).set_index(["start_time", "node", "volume_mm3"])


def holdout_errors(reply: v1.FitScenarioModelResponse) -> pd.DataFrame:
    """How well the model forecasts: a row for each quantity, site and lead."""
    parts = {"price_per_mwh": reply.price_errors, "inflows_m3s": reply.inflow_errors}
    tables = {name: _records(v1.HoldoutErrors, errors, "UTC") for name, errors in parts.items() if errors}
    if not tables:
        raise ValueError("The reply has no out-of-sample errors. Set holdout_share above 0, and see its warnings.")
    return pd.concat(tables, names=["quantity"]).droplevel(1).set_index(["site", "lead_day_count"], append=True)


def scenarios(reply: Outlooks, *, time_zone: str = "UTC") -> pd.DataFrame:
    """Rows by (scenario, start_time), and columns like ("inflows_m3s", "Lake"). A tree's are named after its leaves."""
    if isinstance(reply, v1.GenerateScenariosResponse):
        count = len(reply.scenarios)
        runs = [_Run(number, 1 / count, 0, [forecast]) for number, forecast in enumerate(reply.scenarios)]
    else:
        paths = {"": _Run("", 1.0, 0, [])}
        for node in reply.tree.nodes:
            before = paths[node.parent]
            paths[node.id] = _Run(node.id, before.probability * node.probability, 0, [*before.parts, node.forecast])
        parents = {node.parent for node in reply.tree.nodes}
        runs = [run for name, run in paths.items() if name not in parents]
    return _runs_table(runs, "scenario", _step_starts(reply, time_zone))


def lattice_nodes(reply: v1.BuildLatticeResponse, *, time_zone: str = "UTC") -> pd.DataFrame:
    """Rows by (start_time, node), with the columns of `scenarios`. The probability is that of reaching the node."""
    runs, first, chances = list[_Run](), 0, np.array(reply.lattice.initial_probabilities)
    for stage in reply.lattice.stages:
        runs += [_Run(number, chances[number], first, [node.forecast]) for number, node in enumerate(stage.nodes)]
        first, chances = first + stage.step_count, chances @ [it.transition_probabilities[:] for it in stage.nodes]
    return _runs_table(runs, "node", _step_starts(reply, time_zone)).swaplevel().sort_index()


def violations(reply: Reported, *, time_zone: str = "UTC") -> pd.DataFrame:
    """A row for each limit that the plan breaks, or that makes every plan impossible."""
    return _records(v1.Violation, reply.report.violations, time_zone)


def _bids(source: v1.Bids | v1.OptimizeBidsResponse) -> v1.Bids:
    return source if isinstance(source, v1.Bids) else source.bids


def _plans(reply: Planned) -> list[v1.Schedule]:
    if isinstance(reply, v1.AllocateProductionResponse):
        plans = [reply.schedule] if reply.HasField("schedule") else []
    elif isinstance(reply, v1.OptimizeDecisionRulesResponse):
        plans = [reply.expected_schedule] if reply.HasField("expected_schedule") else []
    else:
        plans = list(reply.schedules)
    if not plans:
        raise _lacking("schedule", reply)
    return plans


def _lacking(part: str, reply: Reported) -> ValueError:
    status = v1.Report.Status.Name(reply.report.status)
    return ValueError(f"The reply has no {part}: its status is {status}. See `violations` and its warnings.")


def _plan_table(plan: v1.Schedule, starts: pd.DatetimeIndex) -> pd.DataFrame:
    columns = dict(sorted(_series(plan, (), ()), key=lambda column: column[0]))
    return pd.DataFrame(columns, index=starts).rename_axis(columns=["quantity", "object"])


def _series(
    message: Message, names: tuple[str, ...], keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, str], list[Any]]]:
    """Every list in a schedule and its maps, by the fields and the keys that lead to it."""
    for field in schema.fields(message):
        value = getattr(message, field.name)
        path = names if isinstance(message, v1.StepValues) else (*names, field.name)
        if (entry := schema.map_value(field)) and entry.message_type:
            for key in value:
                yield from _series(value[key], path, (*keys, key))
        elif field.is_repeated and not field.message_type and value:
            yield (".".join(path), "/".join(keys)), value[:]


def _runs_table(runs: Sequence[_Run], kind: str, starts: pd.DatetimeIndex) -> pd.DataFrame:
    parts = [part for run in runs for part in run.parts]
    series = {("price_per_mwh", ""): [it.price_per_mwh for it in parts]} if parts[0].HasField("price_per_mwh") else {}
    series |= {("inflows_m3s", name): [it.inflows_m3s[name] for it in parts] for name in sorted(parts[0].inflows_m3s)}
    sizes = (len(each.values) for each in next(iter(series.values())))
    lengths = [sum(next(sizes) for _ in run.parts) for run in runs]
    steps = np.concatenate([run.first + np.arange(length) for run, length in zip(runs, lengths, strict=True)])
    names = pd.Index([run.name for run in runs], name=kind).repeat(lengths)
    columns = {("probability", ""): np.repeat([run.probability for run in runs], lengths)}
    columns |= {key: np.concatenate([each.values[:] for each in own]) for key, own in series.items()}
    table = pd.DataFrame(columns, index=pd.MultiIndex.from_arrays([names, starts[steps]]))
    return table.rename_axis(columns=["quantity", "object"])


def _records(kind: type[Message], messages: Sequence[Message], time_zone: str) -> pd.DataFrame:
    """A column for each of the messages' plain fields and times."""
    columns: dict[str, Any] = {}
    for field in schema.descriptor(kind).fields:
        if not field.message_type:
            columns[field.name] = [getattr(each, field.name) for each in messages]
        elif field.message_type.full_name == schema.TIMESTAMP:
            times = [getattr(each, field.name) if each.HasField(field.name) else None for each in messages]
            columns[field.name] = _times(times, time_zone)
    return pd.DataFrame(columns)


def _step_starts(reply: Planned | Outlooks | v1.BuildLatticeResponse, time_zone: str) -> pd.DatetimeIndex:
    return _times(reply.step_times[:-1], time_zone).rename("start_time")


def _times(times: Iterable[Timestamp | None], time_zone: str) -> pd.DatetimeIndex:
    moments = [None if time is None else time.ToDatetime() for time in times]
    return pd.DatetimeIndex(moments, tz="UTC").tz_convert(time_zone)
