// How a solve ended: its key figures, and where a plan breaks or cannot meet a limit.

import { el, folded, section } from "./dom.js";
import { highest, number, percent, sum } from "./numbers.js";
import { stores } from "./plan.js";
import { diagram } from "./river.js";
import { seconds, stepHours } from "./steps.js";
import { brokenIn, concerned, volumeChart } from "./volumes.js";

const LISTED = 8;
const STATUSES = {
  STATUS_OPTIMAL: ["Optimal", "good"],
  STATUS_FEASIBLE: ["Usable", "fair"],
  STATUS_INFEASIBLE: ["Infeasible", "bad"],
  STATUS_NO_SOLUTION: ["No plan in time", "bad"],
  STATUS_FINISHED: ["Finished", "good"],
  STATUS_UNFINISHED: ["Unfinished", "fair"],
  STATUS_FAILED: ["Failed", "bad"],
};

export function badge(reply) {
  const [text, kind] = STATUSES[reply.status ?? reply.report.status] ?? ["Unknown", "fair"];
  return el("span", { class: `badge ${kind}` }, text);
}

/** As {name, unit, text}, where the plan has that figure. */
export function keyFigures(plan) {
  const { report, exposure, currency, reply } = plan;
  const planned = report?.objective_value !== undefined;
  const whole = (value) => (value === undefined ? undefined : number(value, 0));
  const left = report?.breakdown && report.breakdown.initial_water_value + report.breakdown.water_value_change;
  const figures = [
    ["Value", currency, planned && whole(report.objective_value)],
    ["Value of the water left", currency, planned && left !== 0 && whole(left)],
    ["Market revenue", currency, planned && plan.schedules.length > 0 && whole(report.market_revenue)],
    [
      "Gain over cost-of-water bids, on unseen scenarios",
      currency,
      reply.holdout && whole(reply.holdout.value - reply.holdout.cost_of_water_value),
    ],
    ["Net energy", "MWh", whole(plan.energy)],
    ["Imbalance", "MWh", reply.imbalance_mw?.length > 0 && number(imbalance(plan), 1)],
    ["Scenarios that break a limit", "", exposure && `${exposure.breaking_count} of ${exposure.scenarios.length}`],
    [
      "Price in the risk horizon",
      `${currency}/MWh`,
      exposure?.achieved_price_per_mwh !== undefined && number(exposure.achieved_price_per_mwh, 2),
    ],
    ["Periods replayed", "", reply.period_count && `${reply.done_period_count} of ${reply.period_count}`],
    ["Gap", "", report?.relative_gap !== undefined && percent(report.relative_gap)],
  ];
  return figures.filter(([, , text]) => text).map(([name, unit, text]) => ({ name, unit, text }));
}

function imbalance({ reply, edges }) {
  const hours = stepHours(edges);
  return sum(reply.imbalance_mw.map((power, at) => Math.abs(power) * hours[reply.committed_steps[at]]));
}

export function tiles(figures) {
  const tile = ({ name, unit, text }) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, text, " ", el("small", {}, unit)));
  return el("dl", { class: "tiles" }, figures.map(tile));
}

export function headline(plan) {
  const took = plan.report?.solve_time && `solved in ${number(seconds(plan.report.solve_time), 1)} s`;
  const gap = plan.report?.relative_gap !== undefined && `gap ${percent(plan.report.relative_gap)}`;
  const about = el("p", { class: "note" }, [plan.about, took, gap].filter(Boolean).join(" · "));
  const figures = keyFigures(plan).filter((it) => it.name !== "Gap");
  const warnings = [...(plan.reply.warnings ?? []), ...(plan.report?.warnings ?? [])];
  return [
    el("div", { class: "headline" }, el("h2", {}, plan.title), badge(plan.reply), about),
    figures.length > 0 && tiles(figures),
    warnings.length > 0 && notice("fair", "Warnings", warnings),
  ];
}

/** Messages put the names of options between backticks. */
const withOptions = (text) => text && text.split(/`([a-z_]+)`/).map((it, at) => (at % 2 ? el("code", {}, it) : it));

export function notice(kind, title, lines) {
  const list = (some) =>
    el(
      "ul",
      {},
      some.map((line) => el("li", {}, [line].flat().map(withOptions))),
    );
  const rest = lines.length > LISTED && folded(`${lines.length - LISTED} more`, () => list(lines.slice(LISTED)));
  return el("div", { class: `notice ${kind}` }, el("strong", {}, title), list(lines.slice(0, LISTED)), rest);
}

/** Twice as many as lead up to the last violation, which a long horizon would squeeze into a line. */
function stepsAround(plan, reservoir) {
  const last = highest(brokenIn(plan, reservoir).map((it) => Date.parse(it.end_time)));
  return 2 * plan.edges.filter((edge) => edge < last).length || undefined;
}

export function violationSection(plan) {
  if (!plan.violations.length) return null;
  const told = (it) => [it.message, it.scenario && plan.request.tree && ` Scenario: ${it.scenario}.`];
  if (plan.report.status !== "STATUS_INFEASIBLE")
    return notice("fair", "Limits and targets that the plan misses", plan.violations.map(told));
  const marked = new Set(plan.violations.flatMap((it) => concerned(plan, it)));
  const charts = stores(plan.river)
    .filter((it) => brokenIn(plan, it).length)
    .map((it) => volumeChart(plan, it, { steps: stepsAround(plan, it) }));
  const where = el(
    "div",
    { class: "river" },
    diagram(plan.river, plan.request.state, marked),
    el("div", { class: "stack" }, charts),
  );
  return [
    notice("bad", "No plan meets the hard limits. This would have to give:", plan.violations.map(told)),
    section("Where and when", "Marked in red.", where),
  ];
}
