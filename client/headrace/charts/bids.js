// Bid curves, the bid matrix and block bids.

import { chooser, el, section, table } from "./dom.js";
import { distinct, evenly, highest, interpolated, lowest, number } from "./numbers.js";
import { COLOURS, chart, heatmap, timeAxis } from "./plot.js";
import { priceAxis } from "./production.js";

const OFFER = "Offer (MW)";
const MOST_COLUMNS = 40;

export function bidSections(plan) {
  const { curves, blocks } = plan.reply.bids;
  const starts = curves.map((it) => Date.parse(it.start_time));
  const labels = starts.map((time) => plan.clock.label(time));
  const range = priceRange(plan);
  const whole = offers(plan, [...starts, Date.parse(curves.at(-1).end_time)], range);
  const prices = plan.schedules.length ? ofDay(plan, plan.expected((it) => it.price_per_mwh)) : [0];
  const pair = (step) => el("div", { class: "grid pair" }, curve(plan, step, labels[step], range), whole);
  const note = `Volume in MW for each step, ${curves.length} in all, linear between the prices. Selling is positive.`;
  return [
    section("Bid curves", null, chooser("Step", labels, pair, prices.indexOf(highest(prices)))),
    section("Bid matrix", note, matrix(plan, labels)),
    blocks.length > 0 && section("Block bids", null, blockTable(plan)),
  ];
}

/** From values by step of the horizon, those of the steps that are bid for. */
function ofDay({ reply }, values) {
  const first = reply.step_times.indexOf(reply.bids.curves[0].start_time);
  return values.slice(first, first + reply.bids.curves.length);
}

/** The market's floor and cap would squeeze all else into a line, so they are left out of the charts. */
function priceRange(plan) {
  const { reply, schedules } = plan;
  const inner = reply.bids.curves.flatMap((it) => it.prices_per_mwh.slice(1, -1));
  const expected = schedules.flatMap((it) => ofDay(plan, it.price_per_mwh));
  const prices = [expected, inner, reply.bids.curves[0].prices_per_mwh].find((list) => list.length);
  const margin = Math.max(0.1 * (highest(prices) - lowest(prices)), 5);
  return [Math.floor(lowest(prices) - margin), Math.ceil(highest(prices) + margin)];
}

function curve(plan, step, label, range) {
  const { prices_per_mwh: x, volumes_mw: y } = plan.reply.bids.curves[step];
  const prices = distinct(plan.schedules.map((it) => ofDay(plan, it.price_per_mwh)[step]));
  const series = [
    { name: "Bid", x, y, colour: COLOURS.water, width: 2.5, filled: true },
    {
      name: "At the scenarios' prices",
      x: prices,
      y: prices.map((price) => interpolated(x, y, price)),
      shape: "dots",
      colour: COLOURS.price,
    },
  ];
  return chart({ title: label, x: { ...priceAxis(plan), range }, y: { title: OFFER, zero: true }, series });
}

function offers(plan, xs, range) {
  const ys = evenly(...range, 61);
  const rows = ys.map((price) =>
    plan.reply.bids.curves.map((it) => interpolated(it.prices_per_mwh, it.volumes_mw, price)),
  );
  return heatmap({
    title: "The whole day",
    x: timeAxis(plan.clock, xs),
    y: priceAxis(plan),
    depth: OFFER,
    xs,
    ys,
    rows,
    height: 330,
  });
}

/** With a column for each price where the steps share few, and otherwise the points at which each step's curve bends. */
function matrix({ reply, clock, currency }, labels) {
  const { curves } = reply.bids;
  const prices = distinct(curves.flatMap((it) => it.prices_per_mwh));
  const corner = `Step (${clock.zone})`;
  if (prices.length <= MOST_COLUMNS) {
    const cells = (it) => prices.map((price) => exact(interpolated(it.prices_per_mwh, it.volumes_mw, price)));
    const head = prices.map((price) => [exact(price), el("small", {}, `${currency}/MWh`)]);
    return table(
      "Bid matrix",
      [corner, ...head],
      curves.map((it, at) => [labels[at], ...cells(it)]),
    );
  }
  const rows = curves.map((it, at) => [labels[at], ...bends(it)]);
  const head = Array.from({ length: highest(rows.map((row) => row.length)) - 1 }, (_, at) => `Point\u00a0${at + 1}`);
  return table(
    "Bid matrix",
    [[corner, el("small", {}, `MW at ${currency}/MWh`)], ...head],
    rows.map((row) => [...row, ...Array(head.length + 1 - row.length).fill("")]),
  );
}

function bends({ prices_per_mwh: prices, volumes_mw: volumes }) {
  const level = (at) => volumes[at - 1] === volumes[at] && volumes[at] === volumes[at + 1];
  return prices.flatMap((price, at) =>
    level(at) ? [] : [[exact(volumes[at]), el("small", {}, `at ${exact(price)}`)]],
  );
}

/** A bid is shown to its tick. */
const exact = (value) => number(value, Math.min(`${Number(value.toFixed(4))}`.split(".")[1]?.length ?? 0, 4));

function blockTable({ reply, clock, currency }) {
  const times = (period) => [period.start_time, period.end_time].map((time) => clock.label(Date.parse(time)));
  const rows = reply.bids.blocks.map((it) => [...times(it.period), exact(it.price_per_mwh), exact(it.volume_mw)]);
  return table("Block bids", ["From", "To", `Price (${currency}/MWh)`, "Volume (MW)"], rows);
}
