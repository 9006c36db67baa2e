// A previewed plan, beside the simpler ways to reach the same terminals.

import { byId, element, fill, note } from "./dom.js";
import { figure, percent } from "./format.js";
import { solutionSummary, table } from "./tree-panel.js";

export function showPlan(plan) {
  const timed = plan?.comparison?.some((each) => each.delay);
  const headings = ["Method", "Cost", "Extra", ...(timed ? ["Delay, ms"] : []), "Fits"];
  fill(
    byId("plan"),
    plan && [
      element("h3", {}, "Plan, not installed"),
      plan.reason && element("p", { class: plan.solution.paths ? "reason" : "error" }, plan.reason),
      solutionSummary(plan.solution, plan.entries),
      plan.comparison && [
        element("h3", {}, "Comparison"),
        table(headings, plan.comparison.map((each) => row(each, plan, timed))),
      ],
    ],
  );
}

function row({ name, cost, delay, fits, violations }, { solution }, timed) {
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
    ...(timed ? [figure(delay)] : []),
    fits ? "yes" : note("fault", "no"),
  ];
}
