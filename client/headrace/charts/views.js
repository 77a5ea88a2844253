// What is shown for each call.

import { backtestSections } from "./backtest.js";
import { bidSections } from "./bids.js";
import { headline, violationSection } from "./outcome.js";
import { productionSection } from "./production.js";
import { mandateSection, riskSection, shadowPriceSection } from "./risk.js";
import { volumesSection } from "./volumes.js";
import { plannedValueSection, simulatedPowerSection, waterValueSection } from "./water-values.js";

const scheduled = (plan, sections) => plan.schedules.length > 0 && sections.map((make) => make(plan));
const withUnits = (plan) => productionSection(plan, { units: true });
const valued = (plan) => Object.keys(plan.reply.values_per_mm3).length > 0 && waterValueSection(plan);

const SECTIONS = {
  SolveMidTerm: (plan) =>
    scheduled(plan, [
      riskSection,
      productionSection,
      volumesSection,
      plannedValueSection,
      mandateSection,
      shadowPriceSection,
    ]),
  ComputeWaterValues: (plan) => [
    valued(plan),
    plan.reply.simulation && [volumesSection(plan), simulatedPowerSection(plan)],
  ],
  OptimizeBids: (plan) => [
    plan.reply.bids?.curves.length > 0 && bidSections(plan),
    scheduled(plan, [withUnits, volumesSection]),
  ],
  AllocateProduction: (plan) => scheduled(plan, [withUnits, volumesSection]),
  OptimizeDecisionRules: (plan) => scheduled(plan, [volumesSection, productionSection, valued]),
  RunBacktest: backtestSections,
};

export const planView = (plan) => [headline(plan), violationSection(plan), SECTIONS[plan.call](plan)];
