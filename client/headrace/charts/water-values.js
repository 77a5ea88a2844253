// What stored water is worth, now and by time and volume.

import { chooser, el, own, section, table } from "./dom.js";
import { distinct, evenly, highest, interpolated, lowest, number } from "./numbers.js";
import { stores } from "./plan.js";
import { COLOURS, chart, colour, heatmap, timeAxis } from "./plot.js";
import { VOLUME } from "./volumes.js";

const MOST_CURVES = 6;

export function waterValueSection(plan) {
  const { reply, currency } = plan;
  const ids = stores(plan.river).map((it) => it.id);
  const rows = ids.map((id) => [
    id,
    number(own(reply.values_per_mwh, id), 2),
    number(own(reply.values_per_mm3, id), 0),
  ]);
  const now = table("Water values now", ["Reservoir", `Now (${currency}/MWh)`, `Now (${currency}/Mm³)`], rows);
  const curved = ids.filter((id) => reply.water_values.some((it) => own(it.curves, id)));
  const note = "What a little more water would earn, with the other reservoirs at their expected volumes.";
  return section(
    "Water values",
    note,
    curved.length > 0 && chooser("Reservoir", curved, (at) => curves(plan, curved[at])),
    now,
  );
}

function curves({ reply, clock, currency }, id) {
  const found = reply.water_values
    .filter((it) => own(it.curves, id))
    .map((it) => ({ time: Date.parse(it.time), ...it.curves[id] }));
  found.sort((one, other) => one.time - other.time);
  const [field, unit] = found.every((it) => it.values_per_mwh.length)
    ? ["values_per_mwh", "MWh"]
    : ["values_per_mm3", "Mm³"];
  const depth = `Water value (${currency}/${unit})`;
  const some = distinct(evenly(0, found.length - 1, MOST_CURVES).map(Math.round)).map((at) => found[at]);
  const series = some.map((it, at) => ({
    name: clock.label(it.time),
    x: it.volumes_mm3,
    y: it[field],
    colour: colour(at),
  }));
  const byVolume = chart({
    title: "By volume",
    note: some.length === 1 && series[0].name,
    x: VOLUME,
    y: { title: depth },
    series,
  });
  if (found.length === 1) return byVolume;
  const volumes = found.flatMap((it) => it.volumes_mm3);
  const [xs, ys] = [found.map((it) => it.time), evenly(lowest(volumes), highest(volumes), 41)];
  const rows = ys.map((volume) => found.map((it) => interpolated(it.volumes_mm3, it[field], volume)));
  const map = heatmap({ title: "By time and volume", x: timeAxis(clock, xs), y: VOLUME, depth, xs, ys, rows });
  return el("div", { class: "grid pair" }, map, byVolume);
}

/** Along the volumes of a plan. */
export function plannedValueSection(plan) {
  const valued = stores(plan.river).filter(({ id }) =>
    plan.schedules.every((it) => it.reservoirs[id].water_value_per_mm3.length),
  );
  const values = (id) => plan.expected((it) => it.reservoirs[id].water_value_per_mm3);
  const series = valued.map(({ id }, at) => ({
    name: id,
    x: plan.edges,
    y: values(id),
    shape: "steps",
    colour: colour(at),
  }));
  const y = { title: `Water value (${plan.currency}/Mm³)`, zero: true };
  return (
    series.length > 0 && section("Water values", null, chart({ title: "Along the plan", x: plan.time, y, series }))
  );
}

export function simulatedPowerSection({ reply: { simulation }, edges: x, time }) {
  if (!simulation?.net_power_mw) return null;
  const { mean, percentiles } = simulation.net_power_mw;
  const lines = percentiles.map((it, at) => ({
    name: `Percentile ${number(simulation.percentiles[at])}`,
    y: it.values,
  }));
  const series = [
    { name: "Percentiles", x, lines, shape: "steps", colour: COLOURS.fan, width: 1 },
    { name: "Mean", x, y: mean, shape: "steps", colour: COLOURS.water, filled: true },
  ];
  const title = `Over ${number(simulation.path_count)} simulated paths`;
  return section("Production", null, chart({ title, x: time, y: { title: "Net power (MW)", zero: true }, series }));
}
