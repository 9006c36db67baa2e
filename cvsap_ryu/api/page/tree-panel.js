// What a request and a plan both have: figures, active sites, virtual paths and links.

import { byId, element, fill, note } from "./dom.js";
import { count, figure, percent } from "./format.js";

const LINK_HEADINGS = ["Link", "Copies", "Mbit/s", "Load"];
const VERDICTS = {
  optimal: "Proven optimal",
  feasible: "Not proven optimal",
  infeasible: "Proven infeasible",
  unknown: "No tree found",
};

export class TreePanel {
  #pinned = null;
  #pointed = null;
  #paths = [];
  #onHighlight;

  constructor(onHighlight) {
    this.#onHighlight = onHighlight;
    const pathOf = (node) => node?.closest?.("[data-path]")?.dataset.path ?? null;
    const point = (id) => {
      if (id === this.#pointed) return;
      this.#pointed = id;
      onHighlight();
    };
    const panel = byId("tree");
    panel.addEventListener("pointerover", ({ target }) => point(pathOf(target)));
    panel.addEventListener("pointerleave", () => point(null));
    panel.addEventListener("focusin", ({ target }) => point(pathOf(target)));
    panel.addEventListener("focusout", () => point(null));
    panel.addEventListener("click", ({ target }) => pathOf(target) && this.#pin(pathOf(target)));
  }

  get highlighted() {
    return [this.#pointed, this.#pinned].find((id) => this.#paths.some((path) => path.id === id));
  }

  /** Pins the path that serves a host, or lets it go. */
  pinPathOf(ip) {
    const ends = ({ nodes }) => [nodes[0], nodes.at(-1)];
    this.#pin(this.#paths.find((path) => ends(path).includes(ip))?.id ?? null);
  }

  show(tree, network) {
    this.#paths = tree.paths;
    if (!tree.paths.some(({ id }) => id === this.#pinned)) this.#pinned = null;
    const paths = tree.paths.map((path) => pathRow(path, network, path.id === this.#pinned));
    const links = table(LINK_HEADINGS, tree.links.map((link) => linkRow(link, network)));
    const unprotected = tree.links.filter((link) => link.unprotected).length;
    const remark = unprotected ? `, ${unprotected} unprotected` : "";
    fill(
      byId("tree"),
      part("sites", tree.sites.size, "active site", element("ul", {}, siteRows(tree, network))),
      part("paths", paths.length, "virtual path", element("ul", {}, paths)),
      part("links", tree.links.length, "link", links, remark),
    );
  }

  #pin(id) {
    this.#pinned = id === this.#pinned ? null : id;
    this.#onHighlight();
  }
}

const hint = (text) => note("hint", text);

function part(id, size, noun, content, remark = "") {
  const heading = element("h3", {}, count(size, noun), remark);
  return size > 0 && element("section", { id, "data-key": id }, heading, content);
}

export function figures(values) {
  const tile = ([name, value]) =>
    element("div", {}, element("dt", {}, name), element("dd", {}, value));
  return element("dl", { class: "figures" }, Object.entries(values).map(tile));
}

export function solutionSummary(solution, entries) {
  const { status, cost, lower_bound: bound, gap, seconds, delay } = solution;
  const time = figure(Number(seconds.toPrecision(2)));
  const rules = `${count(entries.flows, "flow")}, ${count(entries.groups, "group")}`;
  return [
    figures({
      Cost: figure(cost),
      "Lower bound": figure(bound),
      Gap: percent(gap),
      ...(delay > 0 && { Delay: `${figure(delay)} ms` }),
    }),
    element("p", { class: "hint" }, `${VERDICTS[status]} · ${time} s · ${rules}`),
  ];
}

export function member(role, id, network, ...more) {
  const place = network.whereabouts(id);
  return element(
    "li",
    { class: "member", "data-key": id },
    element("i", { class: `mark ${role}` }),
    element("span", { class: "who" }, network.name(id), place && [" ", hint(place)]),
    more,
  );
}

export function table(headings, rows) {
  const line = (tag, cells) => element("tr", {}, cells.map((cell) => element(tag, {}, cell)));
  return element(
    "table",
    {},
    element("thead", {}, line("th", headings)),
    element("tbody", {}, rows.map((cells) => line("td", cells))),
  );
}

function siteRows({ sites, paths }, network) {
  return [...sites].map((id) => {
    const inputs = paths.filter(({ nodes }) => nodes.at(-1) === id).length;
    const outputs = paths.filter(({ nodes }) => nodes[0] === id && nodes.at(-1) !== id).length;
    return member("site", id, network, hint(`${inputs} in, ${outputs} out`));
  });
}

function pathRow({ id, nodes, hops, colour }, network, isPinned) {
  const names = nodes.map((node) => network.name(node));
  const button = element(
    "button",
    { class: "path", "data-path": id, "aria-pressed": String(isPinned) },
    element("i", { class: "swatch", style: `--colour: ${colour}` }),
    element("span", { class: "who" }, `${names[0]} → ${names.at(-1)}`),
    hint(count(hops.length, "hop")),
  );
  const route = isPinned && element("p", { class: "route hint" }, names.join(" → "));
  return element("li", { "data-key": id }, button, route);
}

function linkRow(link, network) {
  const parallels = [...network.links.values()].filter(
    ({ from, to }) => [from, to].includes(link.from) && [from, to].includes(link.to),
  );
  const name = [
    `${network.name(link.from)} → ${network.name(link.to)}`,
    parallels.length > 1 && [" ", hint(`port ${link.from_port}`)],
    link.unprotected && [" ", note("warning", "unprotected")],
  ];
  const share = network.terms(link) ? percent(link.load) : note("fault", "down");
  return [name, figure(link.copies), figure(link.mbps), share];
}
