// What is drained, and whether it may be unplugged yet.

import { byId, element, fill, note, say } from "./dom.js";
import { requestLink } from "./terms-panel.js";

const MOST_NAMED = 8;
const OTHER_TRAFFIC = { unicast: "unicast", link_local: "link-local multicast" };
const HEADINGS = { leaving: "Still leaving: ", staying: "No other way for: " };
const BADGES = { empty: "active", emptying: "", "in use": "degraded" };

function users(drain, presence) {
  const ids = drain[presence];
  return [
    ...ids.slice(0, MOST_NAMED).map((id) => requestLink(id, `request ${id}`)),
    ...(ids.length > MOST_NAMED ? [`${ids.length - MOST_NAMED} more requests`] : []),
    ...Object.keys(OTHER_TRAFFIC)
      .filter((kind) => drain[kind] === presence)
      .map((kind) => OTHER_TRAFFIC[kind]),
  ];
}

export function drainState(drain) {
  if (drain.empty) return "empty";
  return users(drain, "leaving").length ? "emptying" : "in use";
}

export function showDrains(network) {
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
  const head = element("div", { class: "member" }, note("who", network.partName(drain)), badge);
  return element("li", {}, head, Object.entries(HEADINGS).map(line));
}
