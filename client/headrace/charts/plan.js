// One answer to one request, with the figures that several views need. Both are in protobuf's JSON form, with
// zeros and empty lists written out.

import { Clock } from "./clock.js";
import { own } from "./dom.js";
import { highest, percent, sum } from "./numbers.js";
import { timeAxis } from "./plot.js";
import { means, stepEdges, stepHours } from "./steps.js";

export const stores = (watercourse) => watercourse.reservoirs.filter((it) => it.max_volume_mm3 > it.min_volume_mm3);
/** Of a unit or a pump. */
export const mostPower = (machine) =>
  highest((machine.points ?? machine.curves.flatMap((it) => it.points)).map((it) => it.power_mw));
export const capacity = (plant) => sum(plant.units.map(mostPower));

export class Plan {
  constructor({ title, about, call, request, reply, currency }) {
    Object.assign(this, { title, about, call, request, reply, currency: currency || "currency" });
    this.river = request.watercourse;
    this.clock = new Clock(request.horizon.time_zone);
    this.edges = stepEdges(request.horizon, this.clock);
    this.time = timeAxis(this.clock, this.edges);
    this.report = reply.report ?? reply.failure;
    this.violations = this.report?.violations ?? [];
    this.exposure = reply.inflow_exposure;
    this.schedules = reply.schedules ?? [reply.schedule ?? reply.expected_schedule].filter(Boolean);
  }

  /** The mean over the scenarios of what `read` gives for each step. */
  expected(read) {
    const lists = this.schedules.map(read);
    return lists[0].map((_, step) => sum(lists.map((list, at) => this.schedules[at].probability * list[step])));
  }

  /** At each edge of the steps, from the volumes at their ends. */
  fromStart(reservoir, volumes) {
    return [own(this.request.state?.volumes_mm3, reservoir) ?? null, ...volumes];
  }

  get energy() {
    if (!this.schedules.length) return undefined;
    const hours = stepHours(this.edges);
    return sum(this.expected((it) => it.net_power_mw).map((power, step) => power * hours[step]));
  }

  energyBetween(times) {
    const hours = stepHours(times);
    const powers = means(
      this.edges,
      this.expected((it) => it.net_power_mw),
      times,
    );
    return powers.map((power, at) => (power === null ? null : power * hours[at]));
  }
}

/** A result for each coverage in a mid-term reply. Any other result stays as it is. */
export function byCoverage(result) {
  const { reply, title } = result;
  if (!reply.other_plans?.length) return [result];
  const first = { ...reply, other_plans: [], coverage: result.request.inflow_risk.coverage };
  const others = reply.other_plans.map(({ schedule, ...rest }) => ({ ...rest, schedules: schedule ? [schedule] : [] }));
  return [first, ...others].map(({ coverage, ...each }) => ({
    ...result,
    title: `${title}, coverage ${percent(coverage)}`,
    request: { ...result.request, inflow_risk: { ...result.request.inflow_risk, coverage, other_coverages: [] } },
    reply: { step_times: reply.step_times, ...each },
  }));
}
