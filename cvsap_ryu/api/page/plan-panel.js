// A previewed plan, beside the simpler ways to reach the same terminals.

import { byId, element, fill, note } from "./dom.js";
import { figure, percent } from "./format.js";
import { solutionSummary, table } from "./tree-panel.js";

const HEADINGS = ["Method", "Cost", "Extra", "Fits"];

export function showPlan(plan) {
  fill(
    byId("plan"),
    plan && [
      element("h3", {}, "Plan, not installed"),
      plan.reason && element("p", { class: plan.solution.paths ? "reason" : "error" }, plan.reason),
      solutionSummary(plan.solution, plan.entries),
      plan.comparison && [
        element("h3", {}, "Comparison"),
        table(HEADINGS, plan.comparison.map((each) => row(each, plan))),
      ],
    ],
  );
}

function row({ name, cost, fits, violations }, { solution }) {
  const extra = solution.cost && cost !== null ? cost / solution.cost - 1 : null;
  const faults = element(
    "details",
    {},
    element("summary", {}, name),
    violations.map((violation) => element("p", { class: "hint" }, violation)),
  );
  return [
    violations.length ? faults : name,
    figure(cost),
    `${extra >= 0.001 ? "+" : ""}${percent(extra)}`,
    fits ? "yes" : note("fault", "no"),
  ];
}
