// What strategies would have earned, and how sure their differences are.

import { el, section, table } from "./dom.js";
import { number, signed, sum } from "./numbers.js";
import { chart, colour } from "./plot.js";

export function backtestSections(plan) {
  const { results, comparisons } = plan.reply;
  if (!results[0]?.periods.length) return null;
  const note = `Each strategy less ${results[0].id}, on the same periods. A difference whose interval spans zero may be chance.`;
  return [
    section("Strategies", null, figures(plan)),
    comparisons.length > 0 &&
      section("Differences", note, el("div", { class: "grid pair" }, intervals(plan), overTime(plan)), tests(plan)),
  ];
}

function figures({ reply: { results }, request, currency }) {
  const rows = [
    [`Total value (${currency})`, (it) => number(it.total_value, 0)],
    [`Income (${currency})`, (it) => number(it.total.income, 0)],
    [`Change in water's value (${currency})`, (it) => number(it.total.water_value_change, 0)],
    [`Achieved price (${currency}/MWh)`, (it) => number(it.achieved_price_per_mwh, 2)],
    ["Energy (MWh)", (it) => number(it.total.energy_mwh, 0)],
    ["Spill (MWh)", (it) => number(it.total.spill_mwh, 0)],
    ["Full (reservoir hours)", (it) => number(sum(Object.values(it.total.full_hours)), 1)],
  ];
  const daily = [
    ["Starts", (it) => number(it.total.start_count)],
    ["Runs of two hours or less", (it) => number(it.total.short_run_count)],
    ["Running (unit hours)", (it) => number(it.total.running_hours, 1)],
    ["Of those, at the best point", (it) => number(it.total.best_point_hours, 1)],
    ["Shortfall (MWh)", (it) => number(it.total.shortfall_mwh, 1)],
    ["Surplus (MWh)", (it) => number(it.total.surplus_mwh, 1)],
  ];
  const body = [...rows, ...(request.daily ? daily : [])].map(([name, read]) => [name, ...results.map(read)]);
  return table("Strategies", ["Strategy", ...results.map((it) => it.id)], body);
}

function intervals({ reply: { comparisons }, currency }) {
  function interval({ id, total_value: { estimate, low = estimate, high = estimate } }, at) {
    const errors = { array: [high - estimate], arrayminus: [estimate - low] };
    return { name: id, x: [at], y: [estimate], shape: "dots", size: 11, colour: colour(at), errors };
  }
  return chart({
    title: "Total value, with its 95% interval",
    x: { title: "Strategy", names: comparisons.map((it) => it.id) },
    y: { title: `Difference (${currency})`, zero: true },
    series: comparisons.map(interval),
  });
}

function overTime({ reply: { results }, currency, time, edges }) {
  function earned({ periods }) {
    let income = 0;
    return periods.map((it) => (income += it.income) + it.water_value_change);
  }
  const base = earned(results[0]);
  const series = results.slice(1).map((it, at) => ({
    name: it.id,
    x: [edges[0], ...it.periods.map((period) => Date.parse(period.end_time))],
    y: [0, ...earned(it).map((value, period) => value - base[period])],
    colour: colour(at),
  }));
  return chart({
    title: "Income so far, plus the water's value",
    note: series.length === 1 && series[0].name,
    x: time,
    y: { title: `Difference (${currency})` },
    series,
  });
}

function tests({ reply: { comparisons }, currency }) {
  const row = ({ id, total_value: it }) => [
    id,
    signed(it.estimate, 0),
    signed(it.low, 0),
    signed(it.high, 0),
    number(it.p_value, 3),
  ];
  const head = ["Strategy", `Difference (${currency})`, `95% from (${currency})`, `95% to (${currency})`, "p-value"];
  return table("Differences", head, comparisons.map(row));
}
