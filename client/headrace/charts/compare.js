// Plans side by side.

import { DAY } from "./clock.js";
import { el, section, table } from "./dom.js";
import { highest, lowest, number, signed } from "./numbers.js";
import { badge, keyFigures } from "./outcome.js";
import { stores } from "./plan.js";
import { chart, colour, timeAxis } from "./plot.js";
import { POWER } from "./production.js";
import { byRisk } from "./risk.js";
import { VOLUME, fanRange, limits, planned, volumeChart } from "./volumes.js";

export function compareView(plans) {
  const tint = (plan) => colour(plans.indexOf(plan));
  const drawn = plans.filter((plan) => plan.schedules.length);
  const summary = el("div", { class: "whole" }, figures(plans, tint));
  if (!drawn.length) return summary;
  const time = timeAxis(drawn[0].clock, [
    lowest(drawn.map((it) => it.edges[0])),
    highest(drawn.map((it) => it.edges.at(-1))),
  ]);
  const reservoirs = [...new Map(drawn.flatMap((plan) => stores(plan.river)).map((it) => [it.id, it])).values()];
  return [
    summary,
    section(
      "Volumes",
      null,
      byRisk(drawn, reservoirs, ({ id }) => volumes(drawn, id, time, tint)),
    ),
    section("Production", null, production(drawn, time, tint)),
  ];
}

function figures(plans, tint) {
  const name = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
  const columns = plans.map(
    (plan) => new Map([...keyFigures(plan), ...waterValues(plan)].map((it) => [name(it), it.text])),
  );
  const names = [...new Set(columns.flatMap((column) => [...column.keys()]))];
  const rows = names.map((each) => [each, ...columns.map((column) => column.get(each) ?? "–")]);
  const [first] = plans;
  const gain = (plan) =>
    plan !== first && plan.currency === first.currency
      ? plan.report?.objective_value - first.report?.objective_value
      : NaN;
  const penalties = plans.map((plan) => plan.report?.breakdown?.penalties);
  if (penalties.some(Boolean))
    rows.splice(1, 0, [`Penalties within the value (${first.currency})`, ...penalties.map((it) => number(it, 0))]);
  if (plans.some((plan) => Number.isFinite(gain(plan))))
    rows.splice(1, 0, [`Gain over the first plan (${first.currency})`, ...plans.map((plan) => signed(gain(plan), 0))]);
  const head = plans.map((plan) => [el("span", { class: "mark dots", style: { color: tint(plan) } }), plan.title]);
  if (plans.some((plan) => plan.about !== first.about))
    rows.unshift(["Case and choices", ...plans.map((plan) => el("small", { class: "long" }, plan.about))]);
  return table(
    "Plans side by side",
    ["Plan", ...head],
    [["Status", ...plans.map((plan) => badge(plan.reply))], ...rows],
  );
}

function waterValues({ reply, currency }) {
  const figure = ([id, value]) => ({ name: `Water value in ${id}`, unit: `${currency}/MWh`, text: number(value, 2) });
  return Object.entries(reply.values_per_mwh ?? {}).map(figure);
}

function volumes(all, id, time, tint) {
  const reservoir = (plan) => stores(plan.river).find((it) => it.id === id);
  const plans = all.filter(reservoir);
  const lines = plans.map((plan) => ({ ...planned(plan, id), name: plan.title, colour: tint(plan), width: 2 }));
  const last = plans.at(-1);
  const together = chart({
    title: id,
    x: time,
    y: VOLUME,
    series: [...lines, ...limits(last, reservoir(last))],
    height: 260,
  });
  const exposed = plans.filter((plan) => plan.exposure);
  const range = fanRange(exposed, id);
  const fans = exposed.map((plan) =>
    volumeChart(plan, reservoir(plan), { title: plan.title, close: true, range, height: 260 }),
  );
  return [fans.length > 0 && el("div", { class: "grid" }, fans), together];
}

function production(plans, time, tint) {
  const look = (plan) => ({ name: plan.title, colour: tint(plan), shape: "steps" });
  if (time.range[1] - time.range[0] < 21 * DAY) {
    const series = plans.map((plan) => ({ ...look(plan), x: plan.edges, y: plan.expected((it) => it.net_power_mw) }));
    return chart({ title: "Net power", x: time, y: POWER, series });
  }
  const x = time.clock.weeks(...time.range);
  const series = plans.map((plan) => ({ ...look(plan), x, y: plan.energyBetween(x) }));
  return chart({ title: "Energy in each week", x: time, y: { title: "Net energy (MWh)", zero: true }, series });
}
