// Tells of faults and repairs, which are over too quickly to be seen on the map.

import { byId, element } from "./dom.js";
import { count, figure, requestName } from "./format.js";
import { linkId } from "./network.js";
import { requestLink } from "./terms-panel.js";

const SHOWN_MILLISECONDS = 30_000;
const MOST_LINES = 4;
const MOST_NAMED = 2;

export class Activity {
  #settled = null;
  #fading;
  #onFade;
  /** The links that the chosen request's last repair left, for a while. */
  former = [];

  constructor(onFade) {
    this.#onFade = onFade;
  }

  noteNetwork({ switches, links }, network) {
    const kinds = [
      ["Switch", "switches", switches, ({ id }) => network.name(id)],
      ["Link", "links", links, (link) => network.linkName(link)],
    ];
    for (const [one, many, changes, name] of kinds) {
      for (const [change, all] of Object.entries(changes)) {
        const items = changes === links ? all.filter((link) => network.hasBothEnds(link)) : all;
        const subjects =
          items.length > MOST_NAMED
            ? [`${items.length} ${many} are`]
            : items.map((item) => `${one} ${name(item)} is`);
        for (const subject of subjects) tell(`${subject} ${change}`, change === "down");
      }
    }
  }

  noteRequest(request) {
    if (request?.id !== this.#settled?.id) {
      this.#settled = null;
      this.former = [];
    }
    if (!["active", "degraded"].includes(request?.state)) return;
    const before = this.#settled ?? request;
    this.#settled = request;
    const tellOfIt = (text, isBad) =>
      tell([requestLink(request.id, requestName(request)), ": ", text], isBad);
    const costs = `cost ${figure(before.solution?.cost)} → ${figure(request.solution?.cost)}`;
    if (request.repairs > before.repairs) {
      this.former = before.links.map(linkId);
      clearTimeout(this.#fading);
      this.#fading = setTimeout(() => this.#fade(), SHOWN_MILLISECONDS);
      tellOfIt(`Tree repaired${request.state === "active" ? "" : " in part"}: ${costs}`);
    } else if (request.solution?.cost !== before.solution?.cost) {
      tellOfIt(`New tree: ${costs}`);
    }
    const inUse = new Set(request.links.map(linkId));
    this.former = this.former.filter((id) => !inUse.has(id));
    const cutOff = request.unreachable.length;
    if (cutOff === before.unreachable.length) return;
    if (cutOff) tellOfIt(`${count(cutOff, "terminal is", "terminals are")} unreachable`, true);
    else tellOfIt("No terminal is unreachable now");
  }

  #fade() {
    this.former = [];
    this.#onFade();
  }
}

function tell(text, isBad = false) {
  const log = byId("activity");
  const time = element("time", {}, new Date().toLocaleTimeString("en-GB"));
  const line = log.appendChild(element("li", { class: isBad && "bad" }, time, text));
  setTimeout(() => line.remove(), SHOWN_MILLISECONDS);
  if (log.children.length > MOST_LINES) log.firstChild.remove();
}
