// The controller's health: its counts in the header, and who leads, and what is wrong.

import { byId, element, fill } from "./dom.js";
import { count } from "./format.js";

export function showHealth(health) {
  const { switches, requests, network_file_error: refusal } = health;
  const unmatched = health.network_file_unmatched;
  const trouble = health.etcd_error || health.store_error;
  const census = [count(switches, "switch", "switches"), count(requests, "request")];
  if (health.leader) census.push(`led by ${health.leader}`);
  fill(byId("census"), census.join(" · "));
  const refused = `The network file was refused, and the last good one holds: ${refusal}`;
  fill(
    byId("notices"),
    trouble && element("p", { class: "banner", role: "alert" }, `Nothing is saved: ${trouble}`),
    health.store_rewritten && element("p", { class: "banner" }, health.store_rewritten),
    health.role === "standby" &&
      element(
        "p",
        { class: "banner", role: "alert" },
        "This controller does not lead now. ",
        health.leader && element("a", { href: `${health.leader}/cvsap/` }, "Go to the leader."),
      ),
    refusal && element("p", { class: "banner", role: "alert" }, refused),
    unmatched.length > 0 &&
      element(
        "details",
        { class: "banner" },
        element("summary", {}, "Some entries of the network file match nothing in the network"),
        element("ul", {}, unmatched.map((sentence) => element("li", {}, sentence))),
      ),
  );
}
