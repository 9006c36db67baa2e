// One page of requests. The controller filters and cuts the list, since it may hold thousands.

import { api } from "./api.js";
import { byId, element, fill, note } from "./dom.js";
import { count, requestName, streamName } from "./format.js";
import { canonical } from "./hosts.js";

const PAGE_SIZE = 15;
const RETRY_MILLISECONDS = 3000;

export class RequestList {
  /** The `after` of each page beyond the first, up to the one that is shown. */
  #cursors = [];
  #next;
  #chosenId;
  #turn = 0;

  constructor(chosenId) {
    this.#chosenId = chosenId;
    byId("state-filter").addEventListener("change", () => this.#turnTo([]));
    byId("list-search").addEventListener("input", () => this.#turnTo([]));
    byId("previous").addEventListener("click", () => this.#turnTo(this.#cursors.slice(0, -1)));
    byId("next").addEventListener("click", () => {
      if (this.#next) this.#turnTo([...this.#cursors, this.#next]);
    });
  }

  /** `state` may also be "attention". */
  showOnly(state) {
    byId("list-search").value = "";
    byId("state-filter").value = state;
    byId("state-filter").focus();
    this.#turnTo([]);
  }

  async reload() {
    const [turn, state] = [++this.#turn, byId("state-filter").value];
    const query = {
      ...(state === "attention" ? { attention: true } : { state }),
      search: canonical(byId("list-search").value.trim()),
      limit: PAGE_SIZE,
      after: this.#cursors.at(-1),
    };
    const page = await api.requests(query).catch(() => null);
    if (turn !== this.#turn) return;
    if (page) this.#show(page, query);
    else setTimeout(() => turn === this.#turn && this.reload(), RETRY_MILLISECONDS);
  }

  #show({ requests, next }, { state, search, attention }) {
    const page = this.#cursors.length + 1;
    if (!requests.length && page > 1) return this.#turnTo(this.#cursors.slice(0, -1));
    this.#next = next;
    const none =
      (search && "No request matches.") ||
      (attention && "No request needs attention.") ||
      (state ? `No request is ${state}.` : "No requests yet.");
    const rows = requests.map((request) => row(request, request.id === this.#chosenId()));
    fill(byId("requests"), rows.length ? rows : element("li", { class: "hint" }, none));
    fill(byId("page-number"), String(page));
    byId("pager").hidden = page === 1 && !next;
    // A button that is really disabled would drop the keyboard's focus.
    byId("previous").ariaDisabled = page === 1;
    byId("next").ariaDisabled = !next;
  }

  #turnTo(cursors) {
    this.#cursors = cursors;
    this.#next = undefined;
    this.reload();
  }
}

export const badge = (state) => note(`badge ${state}`, state);

function row(request, isChosen) {
  const { id, root, state, mode, warnings } = request;
  const terminals = count(request.terminals.length, "terminal");
  const ends = mode === "multicast" ? `${root} → ${terminals}` : `${terminals} → ${root}`;
  const remarks = [
    request.name && streamName(request),
    request.priority !== 0 && `priority ${request.priority}`,
    request.batch && (request.batch.disjoint ? "live-live" : "in a batch"),
    request.displaced_by && "displaced",
  ].filter(Boolean);
  const link = element(
    "a",
    { href: `#${id}`, "aria-current": isChosen },
    element("div", { class: "spread" }, element("b", {}, requestName(request)), badge(state)),
    element("div", { class: "hint" }, ends),
    remarks.length > 0 && element("div", { class: "hint" }, remarks.join(" · ")),
    warnings.length > 0 &&
      element("div", { class: "warning", title: warnings.join("\n") }, count(warnings.length, "warning")),
  );
  return element("li", { "data-key": id }, link);
}
