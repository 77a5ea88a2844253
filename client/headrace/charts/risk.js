// How one fixed plan fares under other inflows, and the mandate that it gives the coming weeks.

import { chooser, el, own, section, table } from "./dom.js";
import { distinct, highest, number, percent, sum } from "./numbers.js";
import { capacity, stores } from "./plan.js";
import { COLOURS, chart } from "./plot.js";
import { stepHours } from "./steps.js";
import { riskSteps, volumeChart } from "./volumes.js";

/** Lets the user choose a reservoir, starting with the one that breaks its limits in the most scenarios. */
export function byRisk(plans, reservoirs, make) {
  const counts = reservoirs.map(({ id }) => sum(plans.map((plan) => own(plan.exposure?.breaking_counts, id) ?? 0)));
  const names = reservoirs.map((it) => it.id);
  return names.length > 0 && chooser("Reservoir", names, (at) => make(reservoirs[at]), counts.indexOf(highest(counts)));
}

export function riskSection(plan) {
  if (!plan.exposure) return null;
  const until = plan.clock.date(plan.edges[riskSteps(plan) || plan.edges.length - 1]);
  const note = `If releases stay as planned until ${until} and the inflow is another. Coverage ${percent(plan.exposure.coverage)}.`;
  const fan = (reservoir) =>
    el("div", { class: "grid pair" }, volumeChart(plan, reservoir, { close: true, height: 280 }), weeklyRange(plan));
  return section("Inflow risk", note, byRisk([plan], stores(plan.river), fan) || weeklyRange(plan));
}

function weeklyRange({ exposure, river, clock }) {
  const times = exposure.week_times.map(Date.parse);
  const hours = stepHours(times);
  const names = hours.map(
    (length, at) => clock.date(times[at]).slice(0, -5) + (length < 167 ? `, ${number(length / 24)} d` : ""),
  );
  const x = names.map((_, at) => at);
  const lines = exposure.scenarios.map((it, at) => ({ name: `Scenario ${at + 1}`, y: it.weekly_energy_mwh }));
  const most = hours.map((length) => length * sum(river.plants.map(capacity)));
  return chart({
    title: "Weekly energy range",
    note: "The energy that would hold the planned volumes. Below zero, even standing still would not.",
    x: { title: `Week from (${clock.zone})`, names },
    y: { title: "Energy (MWh)", zero: true },
    series: [
      { name: "Scenarios", x, lines, shape: "dots", colour: COLOURS.fan, opacity: 0.7 },
      {
        name: "Plan",
        x,
        y: exposure.weekly_energy_mwh,
        shape: "dots",
        symbol: "diamond",
        size: 12,
        mark: "dots diamond",
        colour: COLOURS.water,
      },
      {
        name: "Full capacity",
        x,
        y: most,
        shape: "dots",
        symbol: "line-ew-open",
        size: 36,
        mark: "line",
        colour: COLOURS.limit,
      },
    ],
    height: 280,
  });
}

export function mandateSection({ reply: { mandate }, clock }) {
  if (!mandate) return null;
  const volumes = mandate.end_of_week_volumes.map((it) => [
    `${it.reservoir} (Mm³)`,
    Date.parse(it.time),
    number(it.volume_mm3, 2),
  ]);
  const energies = mandate.weekly_energy.map((it) => [
    `${it.objects.join(", ")} (MWh)`,
    Date.parse(it.end_time),
    number(it.energy_mwh, 0),
  ]);
  const cells = [...volumes, ...energies];
  const times = distinct(cells.map(([, time]) => time));
  const row = (name) => [
    name,
    ...times.map((time) => cells.find((it) => it[0] === name && it[1] === time)?.[2] ?? "–"),
  ];
  const rows = [...new Set(cells.map(([name]) => name))].map(row);
  const note = "The volume at each week's end, and the energy of that week.";
  return section("Mandate", note, table("Mandate", ["Week until", ...times.map((time) => clock.date(time))], rows));
}

export function shadowPriceSection({ reply, currency }) {
  const prices = (reply.shadow_prices ?? []).toSorted((one, other) => Math.abs(other.total) - Math.abs(one.total));
  const rows = prices.map((it) => [it.id, it.kind.slice("KIND_".length).toLowerCase(), number(it.total, 0), it.unit]);
  const note = "What it would earn to loosen each by one unit in all steps.";
  return (
    rows.length > 0 &&
    section("Shadow prices", note, table("Shadow prices", ["Limit", "Kind", `Gain (${currency})`, "For one"], rows))
  );
}
