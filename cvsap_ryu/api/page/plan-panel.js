// A previewed plan, beside the simpler ways to reach the same terminals.

import { byId, element, fill, note } from "./dom.js";
import { figure, percent } from "./format.js";
import { requestLink, warnings } from "./terms-panel.js";
import { solutionSummary, table } from "./tree-panel.js";

export function showPlan(plan) {
  const timed = plan?.comparison?.some((each) => each.delay);
  const headings = ["Method", "Cost", "Extra", ...(timed ? ["Delay, ms"] : []), "Fits"];
  fill(
    byId("plan"),
    plan && [
      element("h3", {}, "Plan, not installed"),
      plan.reason && element("p", { class: plan.solution.paths ? "reason" : "error" }, plan.reason),
      warnings(plan.warnings),
      others("moves", "Would move", plan.moves, (each) => `to cost ${figure(each.solution.cost)}`),
      others("displaces", "Would displace", plan.displaces, lossOf),
      solutionSummary(plan.solution, plan.entries),
      plan.comparison && [
        element("h3", {}, "Comparison"),
        table(headings, plan.comparison.map((each) => row(each, plan, timed))),
      ],
    ],
  );
  if (plan) byId("plan").scrollIntoView({ block: "nearest" });
}

const lossOf = ({ terminals }) => `loses ${terminals.join(", ")}`;

function others(id, heading, requests, effect) {
  const line = (each) => element("li", {}, requestLink(each.id), " ", note("hint", effect(each)));
  const list = element("ul", { id, class: "rows" }, requests.map(line));
  return requests.length > 0 && [element("h3", {}, heading), list];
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
