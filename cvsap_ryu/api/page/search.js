// Finds switches, hosts and requests. Its list also offers the hosts of a switch to pick from.

import { api } from "./api.js";
import { byId, element, fill, note } from "./dom.js";
import { folded, requestTitle } from "./format.js";
import { canonical } from "./hosts.js";

const MOST_OF_A_KIND = 6;

export class Search {
  #box = byId("search");
  #list = byId("found");
  #network;
  #turn = 0;

  /** `onChoice` gets a kind, "node" or "request", and an id. */
  constructor(network, onChoice) {
    this.#network = network;
    this.#box.addEventListener("input", () => this.#find(folded(this.#box.value)));
    this.#list.addEventListener("click", ({ target }) => {
      const { kind, id } = target.closest("button")?.dataset ?? {};
      if (!id) return;
      this.#box.value = "";
      this.#box.focus();
      this.#close();
      onChoice(kind, id);
    });
    byId("finder").addEventListener("keydown", (event) => this.#steer(event));
    addEventListener("pointerdown", ({ target }) => target.closest("#finder") || this.#close());
    addEventListener("keydown", (event) => {
      if (event.key !== "/" || event.target.matches("input, textarea")) return;
      event.preventDefault();
      this.#box.focus();
    });
  }

  offer(addresses, ifNone) {
    this.#turn++;
    this.#show(addresses.map((ip) => this.#hostRow(this.#network.hosts.get(ip))), ifNone);
  }

  #steer(event) {
    const stops = [this.#box, ...this.#list.querySelectorAll("button")];
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (move) stops[stops.indexOf(event.target) + move]?.focus();
    else if (event.key === "Enter" && event.target === this.#box) stops[1]?.click();
    else if (event.key === "Escape" && !this.#list.hidden) {
      event.stopPropagation(); // a form that is open stays so
      this.#box.focus();
      this.#close();
    }
    if (move) event.preventDefault();
  }

  async #find(text) {
    if (!text) return this.#close();
    const [turn, network] = [++this.#turn, this.#network];
    const switches = matches(network.switches, text, ({ id }) => [network.name(id), id]);
    const hosts = matches(network.hosts, canonical(text), ({ ip, mac }) => [
      ip,
      network.whereabouts(ip),
      mac,
    ]);
    const nodes = [
      ...switches.map(({ id, downSince }) =>
        row("node", id, network.name(id), downSince ? "switch, down" : "switch"),
      ),
      ...hosts.map((host) => this.#hostRow(host)),
    ];
    const ifNone = "Nothing found.";
    this.#show(nodes.map((node) => node.cloneNode(true)), ifNone);
    const requests = await requestsWith(text);
    if (turn !== this.#turn) return;
    const requestRow = (each) => row("request", each.id, requestTitle(each), each.state);
    this.#show([...nodes, ...requests.map(requestRow)], ifNone);
  }

  #hostRow({ ip, port }) {
    return row("node", ip, ip, `at ${this.#network.whereabouts(ip)}, port ${port}`);
  }

  #show(rows, ifNone) {
    fill(this.#list, rows.length ? rows : element("li", { class: "hint" }, ifNone));
    this.#list.hidden = false;
  }

  #close() {
    this.#turn++;
    fill(this.#list);
    this.#list.hidden = true;
  }
}

/** A whole match comes before a beginning, and that before a part. */
function matches(items, text, wordsOf) {
  const rank = (word) =>
    [word === text, word.startsWith(text), word.includes(text), true].indexOf(true);
  return [...items.values()]
    .map((item) => ({ item, rank: Math.min(...wordsOf(item).map(folded).map(rank)) }))
    .filter((each) => each.rank < 3)
    .sort((a, b) => a.rank - b.rank)
    .slice(0, MOST_OF_A_KIND)
    .map(({ item }) => item);
}

/** The controller is asked, since it may hold thousands. */
async function requestsWith(text) {
  const page = await api.requests({ search: canonical(text), limit: MOST_OF_A_KIND }).catch(() => null);
  return page?.requests ?? [];
}

function row(kind, id, text, remark) {
  const attributes = { class: "path", "data-kind": kind, "data-id": id };
  const button = element("button", attributes, note("who", text), note("hint", remark));
  return element("li", { "data-key": id }, button);
}
