// The page's state, and what each control does to it.

import { el, options, put } from "./charts/dom.js";
import { number } from "./charts/numbers.js";
import { notice } from "./charts/outcome.js";
import { byCoverage } from "./charts/plan.js";
import { chosenRequest } from "./choices.js";
import { COMPARE, PLAN, RIVER, showPlans, showProgress, showViews } from "./desk.js";
import * as service from "./service.js";
import { settingsForm } from "./settings.js";
import * as storage from "./storage.js";

const byId = (id) => document.getElementById(id);
const state = { opened: null, plans: [], shown: null, view: RIVER };
let running = null;

function complain(title, lines, kind = "bad") {
  put(byId("problem"), notice(kind, title, lines)).scrollIntoView({ block: "nearest" });
}

const kept = (writing) =>
  writing.catch((error) =>
    complain("This browser keeps nothing", [`The plans last until you leave the page. ${error?.message}`], "fair"),
  );

/** One piece of work at a time: a new one cancels the one before. */
async function attempt(stage, failure, work) {
  running?.abort();
  const own = (running = new AbortController());
  put(byId("problem"));
  showProgress({ stage });
  showBusy(true);
  try {
    await work(own.signal);
  } catch (error) {
    if (own.signal.aborted) return;
    complain(failure, error.lines ?? [`${error.message}. Is the service running?`]);
    if (error.status === 401) askForToken(() => attempt(stage, failure, work));
  } finally {
    if (running === own) showBusy((running = null));
  }
}

function showBusy(busy) {
  if (!busy && document.activeElement === byId("cancel")) byId("solve").focus();
  byId("progress").hidden = byId("cancel").hidden = !busy;
  byId("solve").setAttribute("aria-disabled", Boolean(busy));
  if (busy) byId("progress").scrollIntoView({ block: "nearest" });
}

function askForToken(again) {
  byId("sign-in").hidden = false;
  byId("token").focus();
  onSubmit("sign-in", () => {
    service.setToken(byId("token").value);
    byId("sign-in").reset();
    byId("sign-in").hidden = true;
    byId(state.opened ? "solve" : "example").focus();
    again();
  });
}

function onSubmit(id, act) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    act();
  };
}

function open(read) {
  byId("choice").hidden = true;
  return attempt("reading", "The case cannot be opened", async (signal) => {
    const found = await read(signal);
    if (!found) return;
    const opened = { ...found, checked: await service.validate(found.call, found.request, signal) };
    Object.assign(state, { opened, view: RIVER });
    showCase();
    show();
    await kept(storage.keepCase(opened));
  });
}

function upload(files, choice = {}) {
  return open(async (signal) => {
    const found = await service.readFiles(files, choice, signal);
    if (found.request) return found;
    const answer = found.shop
      ? el("input", { value: "Europe/Oslo", required: true })
      : el("select", {}, options(found.cases));
    const question = found.shop ? "Time zone of the SHOP case" : "Which of the cases?";
    const order =
      found.shop?.length > 1 && el("small", {}, `Each file is laid over those before it: ${found.shop.join(", ")}.`);
    put(byId("choice"), el("label", {}, question, answer), order, el("button", {}, "Open this case")).hidden = false;
    onSubmit("choice", () =>
      upload(files, found.shop ? { time_zone: answer.value.trim() } : { case: found.cases[answer.value] }),
    );
    answer.focus();
  });
}

function about({ name, request, choices }) {
  const base = request.inflow_risk && (choices.base < 0 ? "the case's forecast" : `scenario ${choices.base + 1}`);
  const [target, ...more] = choices.targets;
  const targets = more.length
    ? `${more.length + 1} targets`
    : target && `target: ${number(target.volume_mm3)} Mm³ in ${target.reservoir}`;
  return [name, base && `base: ${base}`, base && `risk over ${choices.riskSteps} steps`, targets]
    .filter(Boolean)
    .join(" · ");
}

function solve() {
  const { call, currency, name, title } = state.opened;
  const result = {
    call,
    currency,
    name,
    about: about(state.opened),
    request: chosenRequest(state.opened, state.opened.choices),
  };
  return attempt("sending", "The case was not solved", async (signal) => {
    const reply = await service.solve(call, result.request, showProgress, signal);
    const run = 1 + Math.max(0, ...state.plans.map((it) => it.run));
    const made = byCoverage({ ...result, reply, title: `${title} ${run}` }).map((it, at) => ({
      ...it,
      run,
      key: Date.now() * 100 + at,
      compared: true,
    }));
    const foreign = state.plans.filter((it) => it.compared && (it.name !== name || it.call !== call));
    for (const plan of foreign) plan.compared = false;
    state.plans.push(...made);
    Object.assign(state, { shown: made[0], view: made.length > 1 ? COMPARE : PLAN });
    showFromTop();
    await kept(Promise.all([...made, ...foreign].map(storage.keepPlan)));
  });
}

const actions = {
  show: (plan) => showFromTop(Object.assign(state, { shown: plan, view: PLAN })),
  tick(plan) {
    plan.compared = !plan.compared;
    show(Object.assign(state, { view: COMPARE }));
    kept(storage.keepPlan(plan));
  },
  remove(plan) {
    state.plans = state.plans.filter((it) => it !== plan);
    if (state.shown === plan) state.shown = state.plans.at(-1);
    show();
    kept(storage.dropPlan(plan));
  },
  forget() {
    if (!confirm("Remove the case and all plans from this browser?")) return;
    running?.abort();
    Object.assign(state, { opened: null, plans: [], shown: null, view: RIVER });
    showCase();
    show();
    kept(storage.dropAll());
  },
};

function showCase() {
  const { opened } = state;
  put(byId("case-name"), opened?.name);
  put(byId("settings"), opened && settingsForm(opened, () => kept(storage.keepCase(opened))));
  byId("solving").hidden = !opened;
}

function show() {
  showPlans(state, actions);
  showViews(state);
}

/** In a narrow window the views lie below the controls, and in a wide one they may have been scrolled away. */
function showFromTop() {
  show();
  const { top } = byId("views").getBoundingClientRect();
  if (top < 0 || top > innerHeight / 2) byId("views").scrollIntoView();
}

/** The currency is only a label, so the plans already made of the case take it too. */
function relabel() {
  const { name, currency } = state.opened;
  const plans = state.plans.filter((it) => it.name === name && it.currency !== currency);
  for (const plan of plans) kept(storage.keepPlan(Object.assign(plan, { currency })));
  if (plans.length) showViews(state);
}

onSubmit("examples", () => open((signal) => service.example(byId("example").value, signal)));
onSubmit("solving", () => running || solve());
byId("settings").onchange = ({ target }) => target.name === "currency" && relabel();
byId("cancel").onclick = () => running?.abort();
byId("upload").onchange = ({ target }) => {
  if (target.files.length) upload([...target.files]);
  target.value = "";
};

await attempt("starting", "The page cannot start", async () => {
  const [opened, plans] = (await kept(storage.restore())) || [null, []];
  Object.assign(state, { opened, plans, shown: plans.at(-1), view: plans.length ? PLAN : RIVER });
  showCase();
  show();
  put(byId("example"), options(await service.exampleNames()));
});
