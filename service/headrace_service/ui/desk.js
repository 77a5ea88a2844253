// What the page shows of its state: the open case, the list of plans, and the three views.

import { compareView } from "./charts/compare.js";
import { button, el, put, tabs } from "./charts/dom.js";
import { number } from "./charts/numbers.js";
import { badge, notice, tiles } from "./charts/outcome.js";
import { Plan } from "./charts/plan.js";
import { riverView } from "./charts/river.js";
import { planView } from "./charts/views.js";

export const [RIVER, PLAN, COMPARE] = [0, 1, 2];
const byId = (id) => document.getElementById(id);
const hint = (text) => el("p", { class: "note" }, text);

export function showViews(state) {
  if (!state.opened && !state.plans.length) return put(byId("views"), welcome());
  const pages = [
    ["River", () => (state.opened ? river(state.opened) : hint("Open a case to see its river."))],
    ["Plan", () => (state.shown ? plan(state.shown) : hint("Solve the case to get a plan."))],
    ["Compare", () => compared(state.plans.filter((it) => it.compared))],
  ];
  return put(
    byId("views"),
    tabs(pages, state.view, (view) => (state.view = view)),
  );
}

function welcome() {
  const steps = [
    "Open an example, or upload a case with the files that it names.",
    "Choose the base scenario, the risk horizon and the coverages. Set a target if you like.",
    "Solve, and compare the plans side by side.",
  ];
  const kept = "The service stores nothing. Your case and plans stay in this browser.";
  return el(
    "div",
    { class: "welcome" },
    el("h2", {}, "Plan the river"),
    el(
      "ol",
      {},
      steps.map((it) => el("li", {}, it)),
    ),
    hint(kept),
  );
}

function river({ request, notes, checked: { river, size, warnings } }) {
  const figures = [
    ["Capacity", river?.capacity_mw, "MW"],
    ["Storage", river?.storage_mm3, "Mm³"],
    ["Stored at start", river?.stored_mwh / 1000, "GWh"],
    ["Units", size.unit_count],
    ["Steps", size.step_count],
  ];
  const shown = tiles(figures.map(([name, value, unit]) => ({ name, unit, text: number(value) })));
  const told = [...notes, ...warnings];
  return [shown, told.length > 0 && notice("fair", "Notes on the case", told), riverView(request)];
}

function plan(result) {
  const parts = { case: { call: result.call, ...result.request }, reply: result.reply };
  const saving = Object.entries(parts).map(([name, content]) =>
    button(`Save the ${name}`, () => save(`${name}.json`, content)),
  );
  return [planView(new Plan(result)), el("div", { class: "saving" }, saving)];
}

function save(name, content) {
  const href = URL.createObjectURL(new Blob([JSON.stringify(content)], { type: "application/json" }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function compared(results) {
  if (results.length < 2) return hint("Tick two or more plans in the list to compare them.");
  return compareView(results.map((it) => new Plan(it)));
}

/** `actions` are show, tick and remove, each of a plan, and forget. Focus stays on the control that had it. */
export function showPlans({ plans, shown, opened }, actions) {
  const focused = byId("plans").contains(document.activeElement) && document.activeElement.id;
  const item = (it) =>
    el(
      "li",
      {},
      el("input", {
        type: "checkbox",
        id: `tick-${it.key}`,
        checked: it.compared,
        "aria-label": `Compare ${it.title}`,
        onchange: () => actions.tick(it),
      }),
      button(it.title, () => actions.show(it), {
        class: "link",
        id: `show-${it.key}`,
        title: it.about,
        "aria-current": `${it === shown}`,
      }),
      !/OPTIMAL|FINISHED/.test(it.reply.status ?? it.reply.report.status) && badge(it.reply),
      button("×", () => actions.remove(it), {
        class: "remove",
        id: `remove-${it.key}`,
        "aria-label": `Remove ${it.title}`,
      }),
    );
  const forget = button(el("small", {}, "Clear this browser's case and plans"), actions.forget, {
    class: "link",
    id: "forget",
  });
  put(
    byId("plans"),
    plans.length > 0 && [el("h2", {}, "Plans"), el("ul", {}, plans.map(item))],
    (opened || plans.length > 0) && forget,
  );
  if (focused) (byId(focused) ?? byId("plans").querySelector("input") ?? byId("example")).focus();
}

export function showProgress({ stage, elapsed, done, relative_gap: gap }) {
  const [bar, text] = byId("progress").children;
  if (done === undefined) bar.removeAttribute("value");
  else bar.value = done;
  const parts = [stage.replace(/^./, (first) => first.toUpperCase()), elapsed && `${number(parseFloat(elapsed), 0)} s`];
  put(text, [...parts, gap !== undefined && `gap ${number(100 * gap, 2)}%`].filter(Boolean).join(" · "));
}
