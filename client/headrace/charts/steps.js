// A request's steps, and its series and volume limits on them.

import { DAY, HOUR } from "./clock.js";

export const seconds = (duration) => parseFloat(duration);
export const stepHours = (edges) => edges.slice(1).map((end, at) => (end - edges[at]) / HOUR);

/** The start of each step, then the end of the last. */
export function stepEdges(horizon, clock) {
  const edges = [Date.parse(horizon.start_time)];
  for (const span of horizon.spans) {
    const [start, step] = [edges.at(-1), 1000 * seconds(span.step)];
    const after = (length) => clock.time(clock.wall(start) + length);
    const byCalendar = span.day_count && step % DAY === 0;
    const end = span.day_count ? after(span.day_count * DAY) : start + span.step_count * step;
    for (let at = 1; edges.at(-1) < end; at++) edges.push(byCalendar ? after(at * step) : start + at * step);
  }
  return edges;
}

/** Each step's time-weighted mean, or null where the series does not cover it. */
export function byStep(series, edges, clock) {
  const { values, times } = series;
  if (!times.length) return edges.slice(1).map((_, at) => values[values.length === 1 ? 0 : at] ?? null);
  const starts = times.map(Date.parse);
  if (series.repeats_yearly) return means(...yearly(starts, values, edges, clock), edges);
  return means([...starts, starts.length > 1 ? 2 * starts.at(-1) - starts.at(-2) : Infinity], values, edges);
}

/** The same for values that hold from each of `breaks` to the next. */
export function means(breaks, values, edges) {
  let first = 0;
  return edges.slice(1).map((end, step) => {
    const start = edges[step];
    if (start < breaks[0] || end > breaks.at(-1)) return null;
    while (breaks[first + 1] <= start) first++;
    let total = 0;
    for (let at = first; breaks[at] < end; at++) {
      total += values[at] * (Math.min(end, breaks[at + 1]) - Math.max(start, breaks[at]));
    }
    return total / (end - start);
  });
}

function yearly(starts, values, edges, clock) {
  const year = (time) => new Date(clock.wall(time)).getUTCFullYear();
  const [breaks, held] = [[], []];
  for (let shift = year(edges[0]) - 2 - year(starts[0]); shift <= year(edges.at(-1)) - year(starts[0]); shift++) {
    starts.forEach((start, at) => {
      const date = new Date(clock.wall(start));
      const month = date.getUTCMonth();
      date.setUTCFullYear(year(start) + shift);
      if (date.getUTCMonth() !== month) date.setUTCHours(0, 0, 0); // 29 February, in a year without one
      breaks.push(Math.max(clock.time(date.getTime()), breaks.at(-1) ?? -Infinity));
      held.push(values[at]);
    });
  }
  return [[...breaks, Infinity], held];
}

/** The limits on this reservoir's volume alone, as {id, side, hard, values}. */
export function volumeLimits(watercourse, reservoir, edges, clock) {
  const alone = (limit) => limit.quantity === "QUANTITY_VOLUME" && limit.objects.every((id) => id === reservoir);
  return watercourse.limits.filter(alone).flatMap((limit) => {
    const from = limit.start_time ? Date.parse(limit.start_time) : -Infinity;
    const to = limit.end_time ? Date.parse(limit.end_time) : Infinity;
    const applying = (value, at) => (edges[at + 1] > from && edges[at + 1] <= to ? value : null);
    const hard = limit.penalty_per_hour === undefined;
    const sides = ["min", "max"].filter((side) => limit[side]);
    return sides.map((side) => ({ id: limit.id, side, hard, values: byStep(limit[side], edges, clock).map(applying) }));
  });
}
