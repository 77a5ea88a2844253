// Elements, tables and tabs. Strings only ever become text nodes or attribute values, never markup.

const SVG = "http://www.w3.org/2000/svg";
const ROWS_AT_ONCE = 400;

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  return put(node, children);
}

/** Replaces a node's children. Lists are flattened, and false, null and "" are left out. */
export function put(node, ...children) {
  node.replaceChildren();
  for (const child of children.flat(Infinity)) if (child) node.append(child);
  return node;
}

export const el = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS(SVG, tag), attributes, children);

/** A map's entry for a user's id, which may be "constructor". */
export const own = (map, key) => (map && Object.hasOwn(map, key) ? map[key] : undefined);

export const section = (title, note, ...children) =>
  el("section", {}, el("h2", {}, title), note && el("p", { class: "note" }, note), children);

export const button = (text, onclick, attributes = {}) =>
  el("button", { type: "button", onclick, ...attributes }, text);

export const options = (labels, chosen = 0) =>
  labels.map((label, at) => el("option", { value: at, selected: at === chosen }, label));

/** The first cell of each row is its heading. */
export function table(caption, head, rows) {
  const body = el("tbody");
  const more = button("Show more rows", () => extend());
  function extend() {
    for (const [first, ...rest] of rows.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE)) {
      body.append(
        el(
          "tr",
          {},
          el("th", { scope: "row" }, first),
          rest.map((cell) => el("td", {}, cell)),
        ),
      );
    }
    more.hidden = body.rows.length === rows.length;
  }
  extend();
  const heading = el(
    "thead",
    {},
    el(
      "tr",
      {},
      head.map((cell) => el("th", { scope: "col" }, cell)),
    ),
  );
  const region = { class: "scroll", tabindex: 0, role: "group", "aria-label": caption };
  return el("div", region, el("table", { "aria-label": caption }, heading, body), more);
}

/** Its content is made when it is first opened. */
export function folded(summary, make) {
  const node = el("details", {}, el("summary", {}, summary));
  node.addEventListener("toggle", () => node.append(make()), { once: true });
  return node;
}

/** A list to choose from, above what `make` gives for the chosen index. */
export function chooser(label, labels, make, first = 0) {
  const shown = el("div", { class: "stack" }, make(first));
  if (labels.length < 2) return shown;
  const onchange = (event) => put(shown, make(Number(event.target.value)));
  const list = el("select", { onchange, "aria-label": label }, options(labels, first));
  return el("div", {}, el("label", { class: "chooser" }, label, list), shown);
}

/** `pages` are [title, make]. The arrow keys, Home and End move between them. */
export function tabs(pages, first = 0, onchosen = () => {}) {
  const panel = el("div", { role: "tabpanel", id: "view", class: "stack", tabindex: 0 });
  const buttons = pages.map(([title], at) =>
    button(title, () => choose(at), { role: "tab", id: `tab-${at}`, "aria-controls": "view" }),
  );
  function choose(chosen) {
    buttons.forEach((each, at) => {
      each.setAttribute("aria-selected", at === chosen);
      each.tabIndex = at === chosen ? 0 : -1;
    });
    panel.setAttribute("aria-labelledby", buttons[chosen].id);
    put(panel, pages[chosen][1]());
    onchosen(chosen);
  }
  function onkeydown(event) {
    const at = buttons.indexOf(event.target);
    const next = { ArrowRight: at + 1, ArrowLeft: at - 1, Home: 0, End: -1 }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    buttons.at(next % buttons.length).focus();
    buttons.at(next % buttons.length).click();
  }
  choose(first);
  return [el("div", { role: "tablist", "aria-label": "Views", onkeydown }, buttons), panel];
}
