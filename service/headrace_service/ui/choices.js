// The planner's choices, and the request that they make of a case.

import { DAY, HOUR } from "./charts/clock.js";
import { distinct, evenly, sum } from "./charts/numbers.js";
import { byStep, seconds, stepHours } from "./charts/steps.js";

const USUAL_RISK = 28 * DAY - HOUR;
const VALUE_TIME_COUNT = 13;

/** The choices that leave the case as it is. `base` is an inflow scenario's index, or -1 for the case's forecast. */
export function firstChoices({ request }, edges) {
  const risk = request.inflow_risk;
  return {
    base: -1,
    riskSteps: risk && (risk.step_count || edges.slice(0, -1).filter((start) => start < edges[0] + USUAL_RISK).length),
    coverages: risk && [risk.coverage, ...risk.other_coverages],
    targets: request.targets ?? [],
    timeLimit: request.options?.time_limit && seconds(request.options.time_limit),
  };
}

/** Reads "0, 80, 100" or "0% 92.5%". Null unless each is a percentage. */
export function readCoverages(text) {
  const words = text.split(/[\s,;%]+/).filter(Boolean);
  const sound = words.length && words.every((word) => /^\d+(\.\d+)?$/.test(word) && word <= 100);
  return sound ? [...new Set(words.map((word) => Number(`${word}e-2`)))] : null;
}

/** A scenario follows the case's forecast in the reservoirs that it leaves out. */
const inflowsOf = (request, scenario) => ({ ...request.forecast.inflows_m3s, ...scenario.inflows_m3s });

/** From driest to wettest over the risk horizon, as {index, inflow, whole}. Only a `whole` one can be the base. */
export function rankedScenarios(request, riskSteps, edges, clock) {
  const hours = stepHours(edges);
  const ranked = request.inflow_risk.scenarios.map((scenario, index) => {
    const flows = Object.values(inflowsOf(request, scenario)).map((series) => byStep(series, edges, clock));
    const inflow = sum(
      flows.flatMap((each) => each.slice(0, riskSteps).map((flow, step) => flow * hours[step] * 0.0036)),
    );
    return { index, inflow, whole: flows.every((each) => !each.includes(null)) };
  });
  return ranked.sort((one, other) => one.inflow - other.inflow);
}

/** Ends of steps, or of a lattice's stages, from the first to the last but one. */
export function spreadTimes({ lattice }, edges) {
  let step = 0;
  const ends = lattice ? lattice.stages.map((stage) => edges[(step += stage.step_count)]) : edges.slice(1);
  const places = distinct(evenly(0, Math.max(ends.length - 2, 0), VALUE_TIME_COUNT).map(Math.round));
  return places.map((at) => new Date(ends[at]).toISOString());
}

export function chosenRequest({ request }, choices) {
  const options = { ...request.options, time_limit: choices.timeLimit ? `${choices.timeLimit}s` : undefined };
  const chosen = { ...request, options, ...(request.targets && { targets: choices.targets }) };
  if (choices.valueTimes) chosen.value_times = choices.valueTimes;
  if (!request.inflow_risk) return chosen;
  const {
    base,
    riskSteps,
    coverages: [coverage, ...others],
  } = choices;
  const cut = (series) => (series.times.length ? series : { ...series, values: series.values.slice(0, riskSteps) });
  const scenarios = request.inflow_risk.scenarios.map((scenario) => {
    const inflows = Object.entries(base < 0 ? scenario.inflows_m3s : inflowsOf(request, scenario));
    return { ...scenario, inflows_m3s: Object.fromEntries(inflows.map(([id, series]) => [id, cut(series)])) };
  });
  chosen.inflow_risk = { scenarios, step_count: riskSteps, coverage, other_coverages: others };
  if (base >= 0)
    chosen.forecast = { ...request.forecast, inflows_m3s: inflowsOf(request, request.inflow_risk.scenarios[base]) };
  return chosen;
}
