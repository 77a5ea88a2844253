// Production against price, and which units run.

import { chooser, own, section } from "./dom.js";
import { sum } from "./numbers.js";
import { mostPower } from "./plan.js";
import { COLOURS, chart, colour, heatmap } from "./plot.js";

const LEAST_FLOW = 0.001;
export const POWER = { title: "Power (MW)", zero: true };
export const priceAxis = (plan) => ({ title: `Price (${plan.currency}/MWh)` });

export function productionSection(plan, { units = false } = {}) {
  const charts = [production, ...(units ? [unitSchedule] : []), waterways];
  const figures = (at) => charts.map((make) => make(plan, plan.schedules[at]));
  return section(
    "Production",
    null,
    chooser(
      "Scenario",
      plan.schedules.map((it) => it.scenario),
      figures,
    ),
    marginalCosts(plan),
  );
}

function production(plan, schedule) {
  const { edges: x, reply, river } = plan;
  const total = (units) =>
    x.slice(1).map((_, step) => sum(units.map((unit) => schedule.units[unit.id].power_mw[step])));
  const plants = river.plants.map((plant) => ({ name: plant.id, y: total(plant.units) }));
  const pumps = river.pumps.map((pump) => ({ name: pump.id, y: total([pump]).map((power) => -power), stack: "down" }));
  const series = [...plants, ...pumps].map((each, at) => ({ ...each, x, shape: "stack", colour: colour(at) }));
  if (reply.committed_mw?.length) {
    const sold = new Map(reply.committed_steps.map((step, at) => [step, reply.committed_mw[at]]));
    series.push({
      name: "Sold",
      x,
      y: x.slice(1).map((_, step) => sold.get(step) ?? null),
      shape: "steps",
      dash: "dot",
      colour: COLOURS.limit,
    });
  }
  series.push({ name: "Price", x, y: schedule.price_per_mwh, shape: "steps", colour: COLOURS.ink, right: true });
  return chart({ title: "Production against price", x: plan.time, y: POWER, y2: priceAxis(plan), series });
}

function unitSchedule(plan, schedule) {
  const machines = [...plan.river.plants.flatMap((plant) => plant.units), ...plan.river.pumps];
  const names = machines.map((it) => it.id);
  const running = ({ power_mw: powers, running }) => powers.map((power, step) => (running[step] ? power : null));
  const rows = names.map((id) => running(schedule.units[id]));
  const loads = rows.map((row, at) =>
    row.map((power) => (power === null ? null : (100 * power) / mostPower(machines[at]))),
  );
  return (
    names.length > 0 &&
    heatmap({
      title: "Unit schedule",
      note: "Blank where a unit stands still. Point at a step for its MW.",
      x: plan.time,
      y: { title: "Unit", names, range: [names.length - 0.5, -0.5] },
      depth: POWER.title,
      xs: plan.edges,
      ys: names.map((_, at) => at),
      rows,
      shade: { title: "Load (% of capacity)", rows: loads, range: [0, 100] },
      height: Math.max(220, 80 + 26 * names.length),
    })
  );
}

/** Without it, a volume could fall for no reason that the charts show. */
function waterways({ river, edges: x, time }, schedule) {
  const flows = river.waterways.map(({ id }) => ({ name: id, y: own(schedule.waterways, id)?.flow_m3s ?? [] }));
  const series = flows
    .filter(({ y }) => y.some((flow) => flow >= LEAST_FLOW))
    .map((each, at) => ({ ...each, x, shape: "steps", colour: colour(at) }));
  const [note, y] = [series.length === 1 && series[0].name, { title: "Flow (m³/s)", zero: true }];
  return series.length > 0 && chart({ title: "Through gates and spillways", note, x: time, y, series, height: 220 });
}

function marginalCosts(plan) {
  const { marginal_cost_up_per_mwh: up, marginal_cost_down_per_mwh: down, schedule } = plan.reply;
  if (!up?.length) return null;
  const series = [
    { name: "One MW more", y: up, colour: COLOURS.price },
    { name: "One MW less", y: down, colour: COLOURS.water },
    { name: "Price", y: schedule.price_per_mwh, colour: COLOURS.ink },
  ].map((each) => ({ ...each, x: plan.edges, shape: "steps" }));
  return chart({ title: "Marginal costs", x: plan.time, y: priceAxis(plan), series });
}
