// Volumes against their limits, with the fan of scenarios.

import { el, own, section } from "./dom.js";
import { highest, lowest, number } from "./numbers.js";
import { stores } from "./plan.js";
import { COLOURS, chart } from "./plot.js";
import { volumeLimits } from "./steps.js";

export const VOLUME = { title: "Volume (Mm³)" };

/** What a violation is about: the object itself, or those of the limit or target that it names. */
export function concerned({ river, request }, violation) {
  const rule = [...river.limits, ...(request.production_targets ?? [])].find((it) => it.id === violation.id);
  return rule?.objects ?? [violation.id];
}

export const brokenIn = (plan, reservoir) => plan.violations.filter((it) => concerned(plan, it).includes(reservoir.id));

export function volumesSection(plan) {
  const figures = stores(plan.river).map((reservoir) => volumeChart(plan, reservoir));
  return figures.length > 0 && section("Volumes", null, el("div", { class: "grid" }, figures));
}

/** `close` shows only the steps over which inflow risk is counted, and `steps` only so many. */
export function volumeChart(plan, reservoir, { title = reservoir.id, close = false, steps, range, height = 230 } = {}) {
  const { id } = reservoir;
  const count = own(plan.exposure?.breaking_counts, id);
  const edges = plan.edges.slice(0, (close ? riskSteps(plan) : (steps ?? Infinity)) + 1);
  const series = close ? [...exposed(plan, id, edges), planned(plan, id, edges)] : spread(plan, id);
  return chart({
    title,
    note: close && `${count} of ${plan.exposure.scenarios.length} inflow scenarios break a limit`,
    x: { ...plan.time, range: [edges[0], edges.at(-1)] },
    y: { ...VOLUME, range: range ?? (close ? fanRange([plan], id) : undefined) },
    series: [...series, ...limits(plan, reservoir, edges)],
    spans: brokenIn(plan, reservoir).map((it) => [Date.parse(it.start_time), Date.parse(it.end_time)]),
    height,
  });
}

/** Holds the plans' fans, and the reservoir's bounds where they are near. */
export function fanRange(plans, id) {
  const fan = (plan) =>
    plan.exposure.scenarios.flatMap((it) => plan.fromStart(id, own(it.volumes_mm3, id)?.values ?? []));
  const volumes = plans.flatMap(fan);
  const [low, high] = [lowest(volumes), highest(volumes)];
  const bounds = plans
    .flatMap((plan) => stores(plan.river).filter((it) => it.id === id))
    .flatMap((it) => [it.min_volume_mm3, it.max_volume_mm3]);
  const distance = (bound) => Math.max(low - bound, bound - high, 0);
  const near = bounds.filter((bound) => distance(bound) <= Math.max((high - low) / 3, lowest(bounds.map(distance))));
  const [from, to] = [lowest([low, ...near]), highest([high, ...near])];
  return [from - (to - from) / 20, to + (to - from) / 20];
}

export const riskSteps = (plan) => Object.values(plan.exposure.scenarios[0].volumes_mm3)[0]?.values.length ?? 0;

export function planned(plan, id, edges = plan.edges) {
  const y = plan
    .fromStart(
      id,
      plan.expected((it) => it.reservoirs[id].volume_mm3),
    )
    .slice(0, edges.length);
  return { name: plan.schedules.length > 1 ? "Mean" : "Plan", x: edges, y, colour: COLOURS.water, width: 2.5 };
}

function spread(plan, id) {
  const { edges: x, reply, schedules } = plan;
  const line = (name, volumes) => ({ name, y: plan.fromStart(id, volumes) });
  const band = (name, ...lines) => ({ name, x, lines, shape: "band", colour: COLOURS.fan });
  const simulated = own(reply.simulation?.volumes_mm3, id);
  if (simulated) {
    const levels = reply.simulation.percentiles;
    const at = (index) => line(`Percentile ${number(levels.at(index))}`, simulated.percentiles.at(index).values);
    const between = (index) =>
      band(`${number(levels[index])}–${number(levels.at(-1 - index))}%`, at(index), at(-1 - index));
    const bands = levels.slice(0, Math.floor(levels.length / 2)).map((_, index) => between(index));
    return [...bands, { ...line("Mean", simulated.mean), x, colour: COLOURS.water, width: 2.5 }];
  }
  if (!schedules.length) return [{ ...line("At start", []), x: x.slice(0, 1), shape: "dots", colour: COLOURS.water }];
  const reach = own(reply.volumes, id);
  if (reach)
    return [
      band("Any outcome in the band", line("Lowest", reach.lowest_mm3), line("Highest", reach.highest_mm3)),
      planned(plan, id),
    ];
  const lines = schedules.map((it) => line(it.scenario, it.reservoirs[id].volume_mm3));
  return [
    ...(lines.length > 1 ? [{ name: "Scenarios", x, lines, colour: COLOURS.fan, width: 1 }] : []),
    planned(plan, id),
  ];
}

function exposed(plan, id, x) {
  const lines = plan.exposure.scenarios.map((it, at) => ({
    name: `Scenario ${at + 1}${it.counts ? "" : ", not covered"}`,
    y: plan.fromStart(id, own(it.volumes_mm3, id)?.values ?? []),
    breaks: it.broken_reservoirs.includes(id),
  }));
  return [
    { name: "Within limits", x, lines: lines.filter((it) => !it.breaks), colour: COLOURS.fan, width: 1 },
    { name: "Breaking", x, lines: lines.filter((it) => it.breaks), colour: "#e59a4c", width: 1 },
  ].filter((it) => it.lines.length);
}

/** The reservoir's bounds, the limits on it alone, and its targets. */
export function limits(plan, { id, min_volume_mm3: least, max_volume_mm3: most }, x = plan.edges) {
  const look = { colour: COLOURS.limit, width: 1.5 };
  const bounds = [
    { name: "Least", y: [least, least] },
    { name: "Most", y: [most, most] },
  ];
  const series = [{ ...look, name: "Bounds", x: [x[0], x.at(-1)], lines: bounds }];
  const rules = volumeLimits(plan.river, id, x, plan.clock);
  for (const [hard, name, dash] of [
    [true, "Hard limits", "dash"],
    [false, "Soft limits", "dot"],
  ]) {
    const lines = rules.filter((it) => it.hard === hard).map((it) => ({ name: `${it.id}, ${it.side}`, y: it.values }));
    if (lines.length) series.push({ ...look, name, x, lines, dash, shape: "steps" });
  }
  const when = (target) => (target.time ? Date.parse(target.time) : plan.edges.at(-1));
  const targets = (plan.request.targets ?? []).filter((it) => it.reservoir === id && when(it) <= x.at(-1));
  const points = { x: targets.map(when), y: targets.map((it) => it.volume_mm3) };
  const diamonds = { shape: "dots", symbol: "diamond", mark: "dots diamond", size: 11, colour: COLOURS.ink };
  if (targets.length) series.push({ name: "Target", ...points, ...diamonds });
  return series;
}
