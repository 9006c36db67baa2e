// The chosen request's terms, and how it stands with others: displaced, in a batch, in a pair.

import { avoidedNames } from "./avoid.js";
import { byId, element, fill, note } from "./dom.js";
import { count, figure, requestName } from "./format.js";
import { badge } from "./request-list.js";

export const requestLink = (id, text = id) => element("a", { href: `#${id}` }, text);

export const warnings = (texts) => texts.map((text) => element("p", { class: "reason" }, text));

/** `batch` is the document of the request's batch, once it has been read. */
export function showTerms(request, batch, network) {
  if (!request) return fill(byId("terms"));
  const { priority, max_delay_ms: bound, displaced_by: displacer } = request;
  const avoided = avoidedNames(request, network);
  const terms = [
    priority !== 0 && `Priority ${priority}`,
    bound !== null && `At most ${figure(bound)} ms`,
    request.dscp && `DSCP ${request.dscp}`,
    avoided.length > 0 && `Avoids ${avoided.join(", ")}`,
  ].filter(Boolean);
  fill(
    byId("terms"),
    terms.length > 0 && element("p", { class: "hint" }, terms.join(" · ")),
    displacer && element("p", {}, "Displaced by request ", requestLink(displacer)),
    warnings(request.warnings),
    request.batch && batchPart(request, batch),
    request.shared && sharedPart(request, network),
  );
}

function batchPart({ id, batch: { disjoint, requests: ids } }, batch) {
  const row = (each) => {
    const name = `${requestName(each)}, root ${each.root}`;
    const who = element("span", { class: "who" }, each.id === id ? name : requestLink(each.id, name));
    return element("li", { class: "member", "data-key": each.id }, who, badge(each.state));
  };
  const pair = batch?.requests.length === 1 ? "Alone: its twin is deleted" : `Live-live pair, disjoint ${disjoint}`;
  const title = disjoint ? pair : `Batch of ${ids.length}`;
  return [
    element("h3", {}, title),
    element("ul", { id: "batch", class: "rows" }, batch?.requests.map(row)),
  ];
}

function sharedPart({ shared, batch }, network) {
  const none = `The routes share no link${batch.disjoint === "links" ? "" : " and no switch"}`;
  const row = (part) => {
    const cause = part.forced ? note("hint", "no other way") : note("warning", "not apart for now");
    const behind = note("hint", count(part.terminals.length, "terminal"));
    const who = element("span", { class: "who" }, network.partName(part), " ", behind);
    return element("li", { class: "member", title: part.terminals.join(", ") }, who, cause);
  };
  return [
    element("h3", {}, shared.length ? "Both routes cross" : none),
    element("ul", { id: "shared", class: "rows" }, shared.map(row)),
  ];
}
