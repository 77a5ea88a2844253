// The form in which the planner chooses. It changes `opened.choices` in place, and then calls `changed`.

import { Clock, DAY } from "./charts/clock.js";
import { button, el, options, put } from "./charts/dom.js";
import { number } from "./charts/numbers.js";
import { stores } from "./charts/plan.js";
import { stepEdges } from "./charts/steps.js";
import { firstChoices, rankedScenarios, readCoverages, spreadTimes } from "./choices.js";

const MOST_COVERAGES = 11;
const field = (label, control, hint) => el("label", {}, label, control, hint && el("small", {}, hint));

export function settingsForm(opened, changed) {
  const clock = new Clock(opened.request.horizon.time_zone);
  const edges = stepEdges(opened.request.horizon, clock);
  const when = (time) => clock.label(time).replace(/ 00:00$/, "");
  const form = {
    request: opened.request,
    choices: (opened.choices ??= firstChoices(opened, edges)),
    clock,
    edges,
    when,
    changed,
  };
  return [
    el("h2", {}, `Settings: ${opened.title}`),
    riskFields(opened.call, form),
    valueTimeField(opened.call, form),
    targetFields(form),
    lastFields(opened, form),
  ];
}

function riskFields(call, form) {
  const { request, choices, edges, when, changed } = form;
  if (!request.inflow_risk) {
    const hint = "To choose a base scenario and coverages, give the case a forecast and inflow_risk.scenarios.";
    return call === "SolveMidTerm" && el("small", {}, hint);
  }
  const base = el(
    "select",
    { name: "base", onchange: () => changed((choices.base = Number(base.value))) },
    baseOptions(form),
  );
  const lengths = edges
    .slice(1)
    .map((end) => `${number(Math.round(((end - edges[0]) / DAY) * 10) / 10)} days, until ${when(end)}`);
  const horizon = el("select", { name: "horizon" }, options(lengths, choices.riskSteps - 1));
  horizon.onchange = () => {
    changed((choices.riskSteps = horizon.selectedIndex + 1));
    put(base, baseOptions(form));
  };
  const coverages = el("input", {
    name: "coverages",
    value: choices.coverages.map((it) => Number((100 * it).toFixed(9))).join(", "),
  });
  coverages.oninput = () => {
    const read = readCoverages(coverages.value);
    const sound = read && read.length <= MOST_COVERAGES;
    coverages.setCustomValidity(
      sound ? "" : `Give 1 to ${MOST_COVERAGES} percentages from 0 to 100, such as 0, 80, 97.5.`,
    );
    if (sound) changed((choices.coverages = read));
  };
  return [
    field("Base scenario", base),
    field("Risk horizon", horizon),
    field("Coverages (%)", coverages, "One plan for each: the share of inflow scenarios that it guards against."),
  ];
}

function baseOptions({ request, choices, edges, clock }) {
  const ranked = rankedScenarios(request, choices.riskSteps, edges, clock);
  const ranks = new Map([
    [ranked.length >> 1, ", median"],
    [0, ", driest"],
    [ranked.length - 1, ", wettest"],
  ]);
  const option = ({ index, inflow, whole }, rank) =>
    el(
      "option",
      { value: index, selected: index === choices.base, disabled: !whole },
      `Scenario ${index + 1}: ${number(inflow)} Mm³${ranks.get(rank) ?? ""}${whole ? "" : ", too short"}`,
    );
  return [el("option", { value: -1 }, "The case's forecast"), ranked.map(option)];
}

function valueTimeField(call, { request, choices, edges, changed }) {
  if (call !== "ComputeWaterValues") return null;
  const labels = ["The case's times", "Times across the horizon"];
  const list = el("select", {}, options(labels, choices.valueTimes ? 1 : 0));
  list.onchange = () => changed((choices.valueTimes = list.selectedIndex ? spreadTimes(request, edges) : undefined));
  return field("Value the water at", list);
}

function targetFields({ request, choices, edges, when, changed }) {
  const lakes = stores(request.watercourse);
  if (!request.targets || !lakes.length) return null;
  const list = el("ul", { "aria-label": "Targets" });
  const reservoir = el("select", { name: "reservoir" }, options(lakes.map((it) => it.id)));
  const time = el("select", { name: "time" }, options(edges.slice(1).map(when), edges.length - 2));
  const [volume, penalty] = ["", "Must be met"].map((placeholder) =>
    el("input", { type: "number", min: 0, step: "any", placeholder }),
  );
  // Solve waits for a target that is typed but not added.
  volume.oninput = () => volume.setCustomValidity(volume.value && "Press Add target, or empty this field.");
  volume.oninvalid = penalty.oninvalid = () => (summary.parentNode.open = true);
  function show(targets) {
    choices.targets = targets;
    put(list, targets.map(item));
  }
  function item(target) {
    const firm = target.penalty_per_mm3 === undefined ? "" : ", soft";
    const text = `${target.reservoir}: ${number(target.volume_mm3)} Mm³ at ${when(target.time ? Date.parse(target.time) : edges.at(-1))}${firm}`;
    function remove() {
      changed(show(choices.targets.filter((it) => it !== target)));
      summary.focus();
    }
    return el(
      "li",
      {},
      el("span", {}, text),
      button("×", remove, { class: "remove", "aria-label": `Remove target ${text}` }),
    );
  }
  function add() {
    volume.setCustomValidity("");
    if (!volume.value) return volume.focus();
    if (!volume.reportValidity() || !penalty.reportValidity()) return volume.oninput();
    const [id, end] = [lakes[reservoir.selectedIndex].id, edges[time.selectedIndex + 1]];
    const target = { reservoir: id, time: new Date(end).toISOString(), volume_mm3: volume.valueAsNumber };
    if (penalty.value) target.penalty_per_mm3 = penalty.valueAsNumber;
    const others = choices.targets.filter(
      (it) => it.reservoir !== id || (it.time ? Date.parse(it.time) : edges.at(-1)) !== end,
    );
    changed(show([...others, target]));
    volume.value = "";
  }
  volume.onkeydown = penalty.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    add();
  };
  show(choices.targets);
  const summary = el("summary", {}, "Set a target");
  const amounts = el("div", { class: "row" }, field("Volume (Mm³)", volume), field("Penalty per Mm³", penalty));
  return [
    el("details", {}, summary, field("Reservoir", reservoir), field("At", time), amounts, button("Add target", add)),
    list,
  ];
}

function lastFields(opened, { choices, changed }) {
  const limit = el("input", {
    type: "number",
    min: 0.1,
    max: 86400,
    step: "any",
    placeholder: "Usual",
    value: choices.timeLimit,
  });
  limit.oninput = () => changed((choices.timeLimit = limit.valueAsNumber || undefined));
  const currency = el("input", { name: "currency", maxlength: 8, placeholder: "Such as EUR", value: opened.currency });
  currency.oninput = () => changed((opened.currency = currency.value.trim()));
  return el("div", { class: "row" }, field("Time limit (s)", limit), field("Currency", currency));
}
