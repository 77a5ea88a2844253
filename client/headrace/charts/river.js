// The river as a diagram, with the water running down the page, and its sizes as tables.

import { el, own, section, svg, table } from "./dom.js";
import { highest, number, percent, sum } from "./numbers.js";
import { capacity, mostPower, stores } from "./plan.js";
import { seconds } from "./steps.js";

const [SLOT, WIDTH, LAKE, STATION, GAP] = [214, 170, 44, 26, 22];
const ruler = document.createElement("canvas").getContext("2d");

/** A name in bold type of `size` pixels, cut short where it and the text `beside` it would not fit in a box. */
function clipped(name, size, beside = "") {
  ruler.font = `600 ${size}px ${getComputedStyle(document.body).fontFamily}`;
  const fits = (text) => ruler.measureText(text + beside).width <= WIDTH - 10;
  if (fits(name)) return name;
  const letters = [...name].slice(0, 60);
  while (letters.length > 1 && !fits(`${letters.join("")}…`)) letters.pop();
  return `${letters.join("").trimEnd()}…`;
}

export function riverView({ watercourse, state }) {
  const start = (it) => own(state?.volumes_mm3, it.id);
  const decimals = stores(watercourse).some((it) => it.max_volume_mm3 < 10) ? 2 : 1;
  const lakes = stores(watercourse).map((it) => [
    it.id,
    ...[it.min_volume_mm3, start(it), it.max_volume_mm3].map((volume) => number(volume, decimals)),
  ]);
  const plants = watercourse.plants.map((it) => [
    it.id,
    `${it.units.length}`,
    number(capacity(it), 1),
    number(seconds(it.delay ?? "0") / 3600),
  ]);
  const tables = [
    section(
      "Reservoirs",
      null,
      table("Reservoirs", ["Reservoir", "Least (Mm³)", "At start (Mm³)", "Most (Mm³)"], lakes),
    ),
    section("Plants", null, table("Plants", ["Plant", "Units", "Capacity (MW)", "Travel time (h)"], plants)),
  ];
  return el("div", { class: "river" }, diagram(watercourse, state), el("div", { class: "stack" }, tables));
}

/** The objects whose ids are in `marked` stand out. */
export function diagram(watercourse, state, marked = new Set()) {
  const nodes = layOut(watercourse);
  const all = [...nodes.values()];
  const [width, height] = [
    highest(all.map((it) => it.x + (it.slots * SLOT) / 2)) + 2,
    highest(all.map((it) => it.bottom)) + 2 * GAP,
  ];
  const arrow = svg(
    "marker",
    {
      id: "arrow",
      viewBox: "0 0 8 8",
      refX: 7,
      refY: 4,
      markerWidth: 8,
      markerHeight: 8,
      markerUnits: "userSpaceOnUse",
      orient: "auto",
    },
    svg("path", { d: "M0 0L8 4L0 8z" }),
  );
  const drawing = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${height}`,
      role: "group",
      "aria-label": "The river",
      style: { maxWidth: `${width}px`, minWidth: `${0.7 * width}px` },
    },
    svg("defs", {}, arrow),
    watercourse.waterways.map((way) => waterway(way, nodes, marked)),
    all.map((node) => node.stations.map((it, at) => station(it, at, node, nodes, marked))),
    all.map((node) => reservoir(node, own(state?.volumes_mm3, node.id), marked)),
  );
  const key = (kind, text) => el("span", {}, el("span", { class: `mark ${kind}` }), text);
  const legend = el(
    "div",
    { class: "legend" },
    key("band", "Stored at start"),
    key("line", "Through a plant or pump"),
    key("line gate", "Gate"),
    key("line dashed gate", "Spillway"),
  );
  const look = { class: "card diagram", style: { flexBasis: `${Math.max(0.9 * width, 400)}px` } };
  return el("figure", look, legend, el("div", { class: "wide", tabindex: 0 }, drawing));
}

/** Each reservoir stands one row above the furthest upstream of those that it feeds. */
function layOut({ reservoirs, plants, waterways, pumps }) {
  const nodes = new Map(reservoirs.map((it) => [it.id, { ...it, stations: [], feeds: [], above: [] }]));
  for (const plant of plants)
    nodes.get(plant.source).stations.push({ ...plant, other: plant.destination, power: capacity(plant) });
  for (const pump of pumps)
    nodes.get(pump.destination)?.stations.push({ ...pump, other: pump.source, power: -mostPower(pump) });
  for (const way of [...plants, ...waterways])
    if (way.destination) nodes.get(way.source).feeds.push(nodes.get(way.destination));
  const rank = (node) => (node.rank ??= 1 + highest([-1, ...node.feeds.map(rank)]));
  const sea = { above: [] };
  for (const node of nodes.values()) (node.feeds.find((it) => rank(it) === rank(node) - 1) ?? sea).above.push(node);
  const breadth = (node) => (node.breadth ??= Math.max(node.stations.length, 1, sum(node.above.map(breadth))));
  function place(group, left) {
    for (const node of group) {
      Object.assign(node, { slots: Math.max(node.stations.length, 1), x: (left + breadth(node) / 2) * SLOT });
      place(node.above, left + (breadth(node) - sum(node.above.map(breadth))) / 2);
      left += breadth(node);
    }
  }
  place(sea.above, 0);
  const all = [...nodes.values()];
  for (let row = highest(all.map(rank)), y = 4; row >= 0; row--) {
    const level = all.filter((it) => it.rank === row);
    const bottom = y + LAKE + (level.some((it) => it.stations.length) ? GAP / 2 + STATION : 0);
    for (const node of level) Object.assign(node, { y, bottom });
    y = bottom + (level.length > 1 ? 1.8 : 1) * GAP;
  }
  return nodes;
}

function group(kind, id, about, marked, ...children) {
  const attributes = {
    class: `${kind} ${marked ? "marked" : ""}`,
    role: "img",
    "aria-label": `${id}: ${about}${marked ? ", breaks a limit" : ""}`,
  };
  return svg("g", attributes, svg("title", {}, `${id}: ${about}`), children);
}

function reservoir({ id, x, y, min_volume_mm3: least, max_volume_mm3: most }, volume, marked) {
  const share = most > least ? Math.min(Math.max((volume - least) / (most - least), 0), 1) : 0;
  const about = most > least ? `${number(volume)} of ${number(most)} Mm³` : "no storage";
  const box = { x: x - WIDTH / 2, y, width: WIDTH, height: LAKE, rx: 7 };
  return group(
    most > least ? "lake" : "lake junction",
    id,
    most > least ? `${about}, ${percent(share)} full` : about,
    marked.has(id),
    svg("rect", { ...box, class: "back" }),
    svg("rect", { ...box, class: "stored", style: { clipPath: `inset(${100 * (1 - share)}% 0 0 0)` } }),
    svg("rect", { ...box, class: "rim" }),
    svg("text", { x, y: y + 19, class: "name" }, clipped(id, 13)),
    svg("text", { x, y: y + 35 }, about),
  );
}

const curve = (x, y, toX, toY) =>
  `M${x} ${y}C${x} ${(y + toY) / 2 + 4} ${toX} ${(y + toY) / 2 - 8} ${toX} ${toY - 6}V${toY}`;

function station({ id, other, power, units = [] }, at, node, nodes, marked) {
  const [x, y, below] = [node.x + (at - (node.slots - 1) / 2) * SLOT, node.y + LAKE + GAP / 2, nodes.get(other)];
  const [toX, toY] = below
    ? [below.x + Math.max(-40, Math.min(40, (x - below.x) / 4)), below.y]
    : [x, y + STATION + GAP];
  const size = `${number(Math.abs(power), Math.abs(power) < 10 ? 1 : 0)} MW`;
  const name = clipped(`${power < 0 ? "↑ " : ""}${id}`, 11.5, ` ${size}`);
  return group(
    power < 0 ? "station pump" : "station",
    id,
    power < 0 ? `pump of ${size}, from ${other}` : `plant of ${size}, to ${other || "the sea"}`,
    [id, ...units.map((unit) => unit.id)].some((each) => marked.has(each)),
    svg("path", { d: `M${x} ${y}L${node.x + (x - node.x) / 2} ${node.y + LAKE}`, class: "flow" }),
    svg("path", { d: curve(x, y + STATION, toX, toY), class: "flow", "marker-end": power >= 0 && "url(#arrow)" }),
    svg("rect", { x: x - WIDTH / 2, y, width: WIDTH, height: STATION, rx: STATION / 2 }),
    svg("text", { x, y: y + 17 }, svg("tspan", { class: "name" }, name), ` ${size}`),
  );
}

/** The side by which a waterway leaves, and where it runs down: clear of the rows between, if it can. */
function lane(from, to, spills, nodes) {
  const reach = (node) => (WIDTH + (node.slots - 1) * SLOT) / 2;
  const between = [...nodes.values()].filter((it) => to && from.rank > it.rank && it.rank > to.rank);
  const towards = to && to.x !== from.x ? Math.sign(to.x - from.x) : spills ? 1 : -1;
  const lanes = [towards, -towards].map((side) => [side, from.x + side * (reach(from) + (spills ? 19 : 12))]);
  return lanes.find(([, x]) => between.every((it) => Math.abs(x - it.x) > reach(it) + 4)) ?? lanes[0];
}

function waterway({ id, source, destination, kind }, nodes, marked) {
  const [from, to, spills] = [nodes.get(source), nodes.get(destination), kind === "KIND_SPILLWAY"];
  const [side, out] = lane(from, to, spills, nodes);
  const [x, y] = [from.x + (side * WIDTH) / 2, from.y + LAKE / 2 + (spills ? -6 : 6)];
  let d = `M${x} ${y}H${out - side * 8}Q${out} ${y} ${out} ${y + 8}`;
  if (!to) d += `V${from.bottom + GAP / 2}`;
  else if (Math.abs(out - to.x) < WIDTH / 2 - 6) d += `V${to.y}`;
  else {
    const near = Math.sign(out - to.x);
    const level = to.y + LAKE / 2 - 14;
    d += `V${level - 8}Q${out} ${level} ${out - near * 8} ${level}H${to.x + (near * WIDTH) / 2}`;
  }
  if (to && !spills && !from.stations.length && to.rank === from.rank - 1) d = curve(from.x, from.y + LAKE, to.x, to.y);
  const about = `${spills ? "spillway" : "gate"} from ${source} to ${destination || "the sea"}`;
  return group(
    spills ? "way spill" : "way",
    id,
    about,
    marked.has(id),
    svg("path", { d, "marker-end": "url(#arrow)" }),
  );
}
