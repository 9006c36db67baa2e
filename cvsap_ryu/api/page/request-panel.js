// The chosen request: its state and its members, and the controls that change it.

import { api } from "./api.js";
import { ChangeForm } from "./change-form.js";
import { byId, element, fill, note, say } from "./dom.js";
import { count, figure, percent, requestTitle, streamTitle } from "./format.js";
import { isIpv6, typedAddresses } from "./hosts.js";
import { badge } from "./request-list.js";
import { figures, member, solutionSummary } from "./tree-panel.js";

/** By `flowing`, which is null until the controller has two readings. */
const TRAFFIC = { true: () => badge("flowing"), false: () => note("badge idle", "no traffic") };

/** Six columns leave no room for long numbers. The row's tooltip has them in full. */
const SHORT = new Intl.NumberFormat("en", { notation: "compact" });
const AGENT_COLUMNS = {
  received: "In",
  sent: "Out",
  dropped: "Dropped",
  passed_on: "Passed on",
  timed_out: "Timed out",
};

export class RequestPanel {
  #request = null;
  #toDelete = null;
  #network;
  #changeForm;

  /** `onChange` is called when the picking mode has changed. `onClose` gets the id, if it remains. */
  constructor(network, onChange, onClose) {
    this.#network = network;
    this.#changeForm = new ChangeForm(network);
    byId("join").addEventListener("submit", async (event) => {
      event.preventDefault();
      if (await this.#attempt(this.#join(event.target.elements.ip.value))) event.target.reset();
    });
    byId("pick").addEventListener("click", () => {
      byId("pick").ariaPressed = !this.isPicking;
      onChange();
    });
    byId("request").addEventListener("click", async ({ target }) => {
      if (target.id === "close") onClose(this.#request.id);
      if (target.id === "edit") this.#changeForm.open(this.#request);
      if (target.id === "delete") this.#askToDelete();
      if (!target.dataset.leaves) return;
      byId("pick").focus({ preventScroll: true }); // the button is about to go
      await this.#attempt(api.leave(this.#request.id, target.dataset.leaves));
    });
    byId("confirm").addEventListener("submit", async ({ submitter }) => {
      if (submitter.value !== "delete") return;
      if (await this.#attempt(api.delete(this.#toDelete))) onClose();
    });
  }

  get isPicking() {
    return byId("pick").ariaPressed === "true";
  }

  toggle(ip) {
    const { id, terminals } = this.#request;
    this.#attempt(terminals.includes(ip) ? api.leave(id, ip) : api.join(id, ip));
  }

  show(request) {
    if (request?.id !== this.#request?.id) {
      say(byId("request-error"), null);
      byId("pick").ariaPressed = false;
      this.#changeForm.close();
    }
    this.#request = request;
    byId("request").hidden = !request;
    if (!request) return;
    byId("join").hidden = request.state === "failed";
    fill(byId("summary"), summary(request), agentTable(request));
    fill(byId("members"), members(request, this.#network));
  }

  async #join(text) {
    const { id, root } = this.#request;
    const refuse = (cause) => {
      throw new Error(cause);
    };
    const addresses = typedAddresses(text, this.#network, isIpv6(root), refuse);
    for (const ip of addresses) await api.join(id, ip);
  }

  #askToDelete() {
    this.#toDelete = this.#request.id;
    fill(byId("confirm-question"), `Delete “${requestTitle(this.#request)}”?`);
    byId("confirm").showModal();
  }

  async #attempt(call) {
    const refusal = await call.then(() => null, (error) => error.message);
    say(byId("request-error"), refusal);
    return !refusal;
  }
}

function summary(request) {
  const { id, state, reason, improving, solution, entries, packets, repairs } = request;
  const options = ["protect", "meter", "igmp", "automatic"].filter((option) => request[option]);
  const terms = [id, `${figure(request.rate_mbps)} Mbit/s`, ...options].join(" · ");
  return [
    element("h2", { id: "title", tabindex: -1 }, requestTitle(request)),
    element("p", { class: "hint" }, request.name && `${streamTitle(request)} · `, terms),
    element(
      "div",
      { class: "inline" },
      badge(state),
      improving && badge("improving"),
      solution && TRAFFIC[request.flowing]?.(),
      element(
        "div",
        { class: "actions" },
        state !== "failed" && element("button", { id: "edit", "data-key": "edit" }, "Edit"),
        element("button", { id: "close" }, "Close"),
        element("button", { id: "delete", class: "danger" }, "Delete"),
      ),
    ),
    reason && element("p", { class: state === "failed" ? "error" : "reason" }, reason),
    solution && [
      solutionSummary(solution, entries),
      figures({
        "Packets in": figure(packets.entered),
        Delivered: figure(Object.values(packets.delivered).reduce((sum, each) => sum + each, 0)),
        Repairs: figure(repairs),
      }),
    ],
  ];
}

function agentTable({ agents }) {
  const heads = ["Agent", ...Object.values(AGENT_COLUMNS)];
  const cells = (counts) =>
    counts
      ? Object.keys(AGENT_COLUMNS).map((name) => element("td", {}, SHORT.format(counts[name])))
      : element("td", { colspan: heads.length - 1, class: "hint" }, "no report");
  const rows = Object.entries(agents).map(([ip, counts]) => {
    const title = Object.entries(counts?.counters ?? {}).map((pair) => pair.join(": ")).join("\n");
    return element("tr", { "data-key": ip, title }, element("th", {}, ip), cells(counts));
  });
  const head = element("tr", {}, heads.map((text) => element("th", { scope: "col" }, text)));
  return rows.length > 0 && element("table", { id: "agents" }, head, rows);
}

function members({ root, terminals, unreachable, packets, measured, state }, network) {
  const cutOff = new Set(unreachable);
  const delivered = (ip) =>
    ip in packets.delivered && note("hint", count(packets.delivered[ip], "packet"));
  const lost = (ip) => measured.loss[ip] > 0 && note("fault", `${percent(measured.loss[ip])} lost`);
  const leave = (ip) =>
    state !== "failed" &&
    element("button", { "data-leaves": ip, "aria-label": `Remove ${ip}`, title: "Remove" }, "×");
  const terminal = (ip) =>
    cutOff.has(ip)
      ? member("unreachable", ip, network, note("fault", "unreachable"), leave(ip))
      : member("terminal", ip, network, lost(ip), delivered(ip), leave(ip));
  const faultsFirst = [...unreachable, ...terminals.filter((ip) => !cutOff.has(ip))];
  const rows = [member("root", root, network, delivered(root)), faultsFirst.map(terminal)];
  return [
    element("h3", {}, `Root and ${count(terminals.length, "terminal")}`),
    element("ul", { class: "rows" }, rows),
  ];
}
