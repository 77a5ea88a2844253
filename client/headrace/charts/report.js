// The one-file report: a tab for each result that it holds.

import { compareView } from "./compare.js";
import { put, tabs } from "./dom.js";
import { Plan, byCoverage } from "./plan.js";
import { riverView } from "./river.js";
import { planView } from "./views.js";

const groups = JSON.parse(document.getElementById("results").textContent).map((it) =>
  byCoverage(it).map((each) => new Plan(each)),
);
const pages = groups.flatMap((plans) => [
  ...(plans.length > 1 ? [["Compare", () => compareView(plans)]] : []),
  ...plans.map((plan) => [plan.title, () => planView(plan)]),
]);
put(document.querySelector("main"), tabs([...pages, ["River", () => riverView(groups[0][0].request)]]));
