// The only file that calls Plotly. Each figure has a legend of buttons and its numbers as a table, for the keyboard.

import { button, el, folded, table } from "./dom.js";
import { distinct, number } from "./numbers.js";

export const COLOURS = { water: "#0b6bb0", price: "#c2610a", limit: "#c62f3e", ink: "#1c2b39", fan: "#8db8d8" };
const PALETTE = [
  ...["#0b6bb0", "#d9820b", "#12917a", "#9455b8", "#c2527f", "#5aa9dd", "#7d8b1e", "#8a5a3c"],
  ...["#5c6b7a", "#d4b106", "#283f8f", "#e8907a", "#6cc4a1", "#b7a1e0", "#7a2440", "#2f6131"],
];
export const colour = (at) => PALETTE[at % PALETTE.length];

const BLUES = [
  [0, "#f1f6fa"],
  [0.35, "#9cc7e4"],
  [0.7, "#2b7fbd"],
  [1, "#0a3560"],
];
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: "reset" };
const TICK_PIXELS = 56;

/** Plotly reads tags, entities and templates in any text. */
const plain = (text) => text.replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);
const shortened = (text) => (text.length > 28 ? `${text.slice(0, 27)}…` : text);
const unitOf = (title) => title.match(/\((.*)\)$/)?.[1] ?? "";

// An axis is {title}, with `clock` for times or `names` for one row each. Times are drawn as plain numbers,
// since Plotly knows no zones and would fold the hour that comes twice.
export const timeAxis = (clock, edges) => ({ title: `Time (${clock.zone})`, clock, range: [edges[0], edges.at(-1)] });

const cellText = (axis, value) => axis.clock?.label(value) ?? axis.names?.[value] ?? number(value);
const hoverText = (axis, value) =>
  plain(`${cellText(axis, value)} ${axis.clock || axis.names ? "" : unitOf(axis.title)}`);

/**
 * A series is {name, x, y, colour, shape}, or has `lines` of {name, y} in place of `y`. The shape is "line", "steps",
 * "stack", "band" (between two lines) or "dots". Steps and stacks have one more x than y.
 * `spans` are shaded [from, to].
 */
export function chart({ title, note, x, y, y2, series, spans = [], height = 300 }) {
  const drawn = series.map((each) => traces(each, x, each.right ? y2 : y));
  const layout = { yaxis: axis(y), shapes: spans.map(shading) };
  if (y2)
    layout.yaxis2 = { ...axis(y2), overlaying: "y", side: "right", showgrid: false, tickmode: "auto", zeroline: false };
  const area = plotArea(title, height, x, drawn.flat(), layout);
  const keys = series.map((each, at) =>
    legendKey(
      each,
      area,
      drawn[at].map((trace) => drawn.flat().indexOf(trace)),
    ),
  );
  return figure(title, note, el("div", { class: "legend" }, series.length > 1 && keys), area, () =>
    numbers(title, x, y, y2, series),
  );
}

/**
 * `rows` has one for each of `ys`. `xs` may have one more value than a row, as the cells' edges.
 * `shade` is {title, rows, range}, where the colour shows something other than the numbers.
 */
export function heatmap({ title, note, x, y, depth, xs, ys, rows, shade = { title: depth, rows }, height = 340 }) {
  const amount = (value) => `<b>${hoverText({ title: depth }, value)}</b>`;
  const places = xs.map((value) => hoverText(x, value));
  const text = rows.map((row, down) =>
    row.map((value, at) => `${places[at]}<br>${hoverText(y, ys[down])}<br>${amount(value)}`),
  );
  const colorbar = {
    title: { text: plain(shade.title), side: "right", font: { size: 12 } },
    thickness: 12,
    outlinewidth: 0,
    ticksuffix: "  ",
    tickformat: ",~f",
  };
  const colours = {
    colorscale: BLUES,
    colorbar,
    zmin: shade.range?.[0],
    zmax: shade.range?.[1],
    ygap: y.names ? 5 : 0,
  };
  const trace = {
    type: "heatmap",
    x: xs,
    y: ys,
    z: shade.rows,
    text,
    hovertemplate: "%{text}<extra></extra>",
    hoverongaps: false,
  };
  const area = plotArea(title, height, x, [{ ...trace, ...colours }], { yaxis: { ...axis(y), showgrid: false } });
  const head = [x.title, ...ys.map((value) => `${cellText(y, value)} ${y.names ? "" : unitOf(y.title)}`)];
  const body = () => rows[0].map((_, at) => [cellText(x, xs[at]), ...rows.map((row) => number(row[at]))]);
  return figure(title, note, null, area, () => table(`${title}: ${depth}`, head, body()));
}

function figure(title, note, legend, area, makeTable) {
  const caption = el("figcaption", {}, el("h3", {}, title), note && el("p", { class: "note" }, note));
  return el("figure", { class: "card" }, caption, legend, area, folded("Numbers", makeTable));
}

function traces(series, x, y) {
  const { name, shape = "line", colour, width = 2, dash, lines = [series] } = series;
  const stepped = shape === "steps" || shape === "stack";
  const ys = (line) => (stepped ? [...line.y, line.y.at(-1)] : line.y);
  const places = series.x.map((value) => hoverText(x, value));
  const trace = (group) => ({
    // Many lines are one trace with gaps, which draws far faster.
    x: group.flatMap(() => [...series.x, null]).slice(0, -1),
    y: group.flatMap((line) => [...series.x.map((_, at) => ys(line)[at] ?? null), null]).slice(0, -1),
    text: group.flatMap((line) => [...places.map((place) => `${plain(line.name)}<br>${place}`), ""]).slice(0, -1),
    hovertemplate: `%{text}<br><b>%{y:,.3~f} ${plain(unitOf(y.title))}</b><extra></extra>`,
    name: plain(name),
    yaxis: series.right ? "y2" : "y",
    mode: shape === "dots" ? "markers" : "lines",
    line: { color: colour, width, dash, shape: stepped ? "hv" : "linear" },
    marker: { color: colour, size: series.size ?? 7, symbol: series.symbol, opacity: series.opacity },
    cliponaxis: shape !== "dots",
  });
  const whole = trace(lines);
  if (shape === "stack")
    return [
      { ...whole, stackgroup: series.stack ?? "up", fillcolor: `${colour}b8`, line: { ...whole.line, width: 0 } },
    ];
  if (series.errors) whole.error_y = { ...series.errors, color: colour, thickness: 2, width: 8 };
  if (series.filled) Object.assign(whole, { fill: "tozeroy", fillcolor: `${colour}26` });
  if (shape !== "band") return [whole];
  const [low, high] = lines.map((line) => ({ ...trace([line]), line: { width: 0, color: colour } }));
  return [low, { ...high, fill: "tonexty", fillcolor: `${colour}55` }];
}

function axis({ title, range, names, zero }) {
  const lines = { gridcolor: "#e8edf1", zerolinecolor: "#c5ced6", ticks: "", ticklabelstandoff: 4 };
  const common = { ...lines, title: { text: plain(title), standoff: 6, font: { size: 12 } }, automargin: true };
  if (!names)
    return {
      ...common,
      type: "linear",
      range: range && [...range],
      rangemode: zero ? "tozero" : "normal",
      tickformat: ",~f",
    };
  const ticks = { tickvals: names.map((_, at) => at), ticktext: names.map((name) => plain(shortened(name))) };
  return {
    ...common,
    ...ticks,
    type: "linear",
    range: range ?? [-0.5, names.length - 0.5],
    zeroline: false,
    showgrid: false,
  };
}

function shading([from, to]) {
  const edge = { color: `${COLOURS.limit}66`, width: 1 };
  return {
    type: "rect",
    yref: "paper",
    x0: from,
    x1: to,
    y0: 0,
    y1: 1,
    fillcolor: `${COLOURS.limit}22`,
    line: edge,
    layer: "below",
  };
}

function timeTicks(x, [from, to], width) {
  const ticks = x.clock.ticks(Math.round(from), Math.round(to), Math.max((width - 80) / TICK_PIXELS, 2));
  return { tickvals: ticks.map(([time]) => time), ticktext: ticks.map(([, text]) => text), tickangle: 0 };
}

function legendKey({ name, colour, shape = "line", dash, mark: kind = shape }, area, indices) {
  function toggle() {
    const visible = key.getAttribute("aria-pressed") !== "true";
    key.setAttribute("aria-pressed", visible);
    Plotly.restyle(area, { visible }, indices);
  }
  const mark = el("span", { class: `mark ${kind} ${dash ? "dashed" : ""}`, style: { color: colour } });
  const key = button([mark, name], toggle, { "aria-pressed": "true" });
  return key;
}

function numbers(title, x, y, y2, series) {
  const columns = series.flatMap((each) =>
    (each.lines ?? [each]).map((line) => ({
      name: `${line.name} (${unitOf((each.right ? y2 : y).title)})`,
      values: new Map(line.y.map((value, at) => [each.x[at], value])),
    })),
  );
  const places = distinct(columns.flatMap((column) => [...column.values.keys()]));
  const rows = places.map((place) => [
    cellText(x, place),
    ...columns.map((column) => number(column.values.get(place))),
  ]);
  return table(title, [x.title, ...columns.map((column) => column.name)], rows);
}

// Charts are drawn one at a time, so the page answers between them.
let queue = Promise.resolve();
const breath = () => new Promise((resume) => setTimeout(resume));

function plotArea(title, height, x, data, layout) {
  const area = el("div", {
    class: "plot",
    role: "img",
    "aria-label": title,
    "aria-busy": "true",
    style: { height: `${height}px` },
  });
  const observer = new ResizeObserver(() => (queue = queue.then(breath).then(draw).catch(reportError)));
  async function draw() {
    const width = area.clientWidth;
    if (!area.isConnected) {
      observer.disconnect();
      Plotly.purge(area);
    } else if (area.layout) {
      if (width && width !== area.layout.width) await Plotly.relayout(area, { width });
    } else if (width) {
      const xaxis = { ...axis(x), ...(x.clock && timeTicks(x, x.range, width)) };
      await Plotly.newPlot(area, data, { ...look(), ...layout, xaxis, width, height }, CONFIG);
      if (x.clock) area.on("plotly_relayout", (change) => retick(area, x, change));
      area.removeAttribute("aria-busy");
    }
  }
  observer.observe(area);
  return area;
}

/** After a zoom or a change of width. */
function retick(area, x, change) {
  if ("xaxis.tickvals" in change) return;
  const { tickvals, ticktext } = timeTicks(x, area.layout.xaxis.range, area.clientWidth);
  Plotly.relayout(area, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
}

function look() {
  const font = { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: "#46586a" };
  const hoverlabel = { bgcolor: "#fff", bordercolor: "#c5ced6", font: { ...font, color: COLOURS.ink }, align: "left" };
  return {
    font,
    hoverlabel,
    showlegend: false,
    hovermode: "closest",
    hoverdistance: 40,
    margin: { l: 56, r: 26, t: 8, b: 52 },
  };
}
