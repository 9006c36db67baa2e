// What is down, in the header and as a list.

import { api } from "./api.js";
import { byId, element, fill, note, say } from "./dom.js";
import { count, moment } from "./format.js";

const MOST_LISTED = 50;

export class DownPanel {
  /** `onLocate` gets the id of a node to bring into view. */
  constructor(onLocate) {
    byId("down").addEventListener("click", ({ target }) => {
      const complain = ({ message }) => say(byId("trouble"), message);
      if (target.id === "forget") api.forgetDown().catch(complain);
      const id = target.closest("[data-node]")?.dataset.node;
      if (id) onLocate(id);
    });
  }

  show(network) {
    const down = (items) => [...items.values()].filter(({ downSince }) => downSince);
    const switches = down(network.switches);
    const links = down(network.links).filter((link) => network.hasBothEnds(link));
    const isAtLiveSwitch = (host) => !network.switches.get(host.switch).downSince;
    const hosts = down(network.hosts).filter(isAtLiveSwitch);
    const counts = [
      switches.length && count(switches.length, "switch", "switches"),
      links.length && count(links.length, "link"),
    ].filter(Boolean);
    say(byId("down-count"), counts.length && `${counts.join(" and ")} down`);
    const rows = [
      ...switches.map((each) => row(each.id, `Switch ${network.name(each.id)}`, each)),
      ...links.map((each) => row(each.from, `Link ${network.linkName(each)}`, each)),
      ...hosts.map((each) => row(each.switch, `Host ${each.ip}`, each)),
    ];
    byId("down").hidden = !rows.length;
    const more = rows.length > MOST_LISTED && note("hint", `and ${rows.length - MOST_LISTED} more`);
    fill(byId("down-rows"), rows.slice(0, MOST_LISTED), more && element("li", {}, more));
  }
}

function row(node, text, { id, downSince }) {
  const parts = [note("who", text), note("hint", `since ${moment(downSince)}`)];
  const button = element("button", { class: "path", "data-node": node }, parts);
  return element("li", { "data-key": id }, button);
}
