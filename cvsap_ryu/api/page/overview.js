// With no request chosen: counts by state, what needs attention, and the fullest links.

import { api } from "./api.js";
import { byId, element, fill, note } from "./dom.js";
import { figure, percent, requestName } from "./format.js";
import { load, NEARLY_FULL } from "./network.js";
import { badge } from "./request-list.js";
import { requestLink } from "./terms-panel.js";
import { table } from "./tree-panel.js";

const STATES = ["active", "degraded", "failed", "solving", "installing"];
const MOST_LINKS = 5;
const RETRY_MILLISECONDS = 3000;

export class Overview {
  #turn = 0;
  #shownTurn = 0;

  /** `onFilter` gets a state, or "attention". */
  constructor(onFilter) {
    byId("welcome").addEventListener("click", ({ target }) => {
      const filter = target.closest("[data-filter]")?.dataset.filter;
      if (filter) onFilter(filter);
    });
  }

  async reload() {
    const turn = ++this.#turn;
    const overview = await api.overview().catch(() => null);
    if (!overview) setTimeout(() => turn === this.#turn && this.reload(), RETRY_MILLISECONDS);
    // A busy controller may answer only after the next call has gone out.
    if (!overview || turn < this.#shownTurn) return;
    this.#shownTurn = turn;
    const { states, attention, most_urgent: urgent } = overview;
    fill(byId("states"), STATES.map((state) => tile(state, states[state])));
    fill(
      byId("attention"),
      attention ? element("ul", {}, urgent.map(urgentRow)) : note("hint", "No request does."),
      attention > urgent.length &&
        element("button", { "data-filter": "attention" }, `List all ${figure(attention)}`),
    );
  }

  showLinks(network) {
    const fullest = [...network.links.values()]
      .flatMap(({ directions }) => directions)
      .filter((hop) => hop.reserved_mbps > 0)
      .sort((a, b) => load(b) - load(a) || b.reserved_mbps - a.reserved_mbps)
      .slice(0, MOST_LINKS);
    const row = (hop) => [
      `${network.name(hop.from)} → ${network.name(hop.to)}`,
      figure(hop.reserved_mbps),
      note(load(hop) >= NEARLY_FULL ? "warning" : "", percent(load(hop))),
    ];
    fill(
      byId("fullest"),
      fullest.length
        ? table(["Link", "Reserved, Mbit/s", "Load"], fullest.map(row))
        : note("hint", "Nothing is reserved."),
    );
  }
}

const tile = (state, number) =>
  element(
    "button",
    { class: number ? state : "none", "data-filter": state },
    element("b", {}, figure(number)),
    " ",
    state,
  );

function urgentRow(request) {
  const cause = request.reason ?? request.warnings[0];
  const who = element("span", { class: "who" }, requestLink(request.id, requestName(request)));
  return element(
    "li",
    { "data-key": request.id },
    element("div", { class: "member" }, who, badge(request.state)),
    element("p", { class: "hint", title: cause }, cause),
  );
}
