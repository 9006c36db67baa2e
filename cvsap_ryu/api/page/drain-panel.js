// Drains and restores, and says whether what is drained may be unplugged yet.

import { api } from "./api.js";
import { typedAvoid } from "./avoid.js";
import { byId, element, fill, note, say } from "./dom.js";
import { linkId } from "./network.js";
import { requestLink } from "./terms-panel.js";

const MOST_NAMED = 2;
const OTHER_TRAFFIC = { unicast: "unicast", link_local: "link-local multicast" };
const HEADINGS = { leaving: "Still leaving: ", staying: "No other way for: " };
const BADGES = { empty: "active", emptying: "", "in use": "degraded" };

function users(drain, presence) {
  const ids = drain[presence];
  return [
    ...ids.slice(0, MOST_NAMED).map((id) => requestLink(id, `request ${id}`)),
    ...(ids.length > MOST_NAMED ? [`${ids.length - MOST_NAMED} more`] : []),
    ...Object.keys(OTHER_TRAFFIC)
      .filter((kind) => drain[kind] === presence)
      .map((kind) => OTHER_TRAFFIC[kind]),
  ];
}

export function drainState(drain) {
  if (drain.empty) return "empty";
  return users(drain, "leaving").length ? "emptying" : "in use";
}

export function offerDraining(network) {
  const field = byId("drain-part");
  const attempt = (call) =>
    call.then(() => null, (error) => error.message).then((text) => say(byId("drain-error"), text));
  const drain = async () => {
    const { switches = [], links = [] } = typedAvoid(field.value, network, "drain") ?? {};
    for (const part of [...switches.map((id) => ({ switch: id })), ...links]) await api.drain(part);
    field.value = "";
  };
  byId("drain").addEventListener("submit", (event) => {
    event.preventDefault();
    attempt(drain());
  });
  byId("drain-rows").addEventListener("click", ({ target }) => {
    const drained = target.dataset.restores && network.drainOf(target.dataset.restores);
    if (!drained) return;
    field.focus(); // the button is about to go
    attempt(restore(drained));
  });
}

/** A link that was drained with no port named can only be restored so. */
function restore({ link, switch: id }) {
  if (!link) return api.restore({ switch: id });
  return api.restore(link).catch((error) => {
    if (error.status !== 409) throw error;
    return api.restore({ from: link.from, to: link.to });
  });
}

export function showDrains(network) {
  const names = new Set([
    ...[...network.switches.keys()].map((id) => network.name(id)),
    ...[...network.links.values()].map((link) => network.linkName(link)),
  ]);
  fill(byId("known-parts"), [...names].map((value) => element("option", { value })));
  const { drains } = network;
  const empty = drains.filter((drain) => drain.empty).length;
  say(byId("drain-count"), drains.length && `${drains.length} drained, ${empty} empty`);
  byId("drains").hidden = !drains.length;
  fill(byId("drain-rows"), drains.map((drain) => row(drain, network)));
}

function row(drain, network) {
  const state = drainState(drain);
  const badge = note(`badge ${BADGES[state]}`, state);
  const line = ([presence, heading]) => {
    const listed = users(drain, presence).map((user, index) => [index > 0 && ", ", user]);
    return listed.length > 0 && element("div", { class: "hint" }, heading, listed);
  };
  const [id, name] = [drain.link ? linkId(drain.link) : drain.switch, network.partName(drain)];
  const button = element("button", { "data-restores": id, "aria-label": `Restore ${name}` }, "Restore");
  const head = element("div", { class: "member" }, note("who", name), badge, button);
  return element("li", { "data-key": id }, head, Object.entries(HEADINGS).map(line));
}
