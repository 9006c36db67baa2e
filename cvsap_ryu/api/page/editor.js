// The form for a new request. Its fields are the draft: a click on the map writes into them.

import { api } from "./api.js";
import { typedAvoid } from "./avoid.js";
import { byId, fill, say } from "./dom.js";
import { isIpv6, typedAddresses } from "./hosts.js";
import { showPlan } from "./plan-panel.js";

const HOST_FIELDS = ["root", "terminals", "agents", "second_root", "second_terminals"];
const ADDRESS_LIKE = /^[\da-f]*[:.]/i;
const FIRST_GROUPS = ["239.1.1.1", "ff3e::8000:1"];
const SECOND_GROUPS = ["239.1.1.2", "ff3e::8000:2"];

const number = (field) => (field.value === "" ? undefined : field.valueAsNumber);

export class Editor {
  #form = byId("editor");
  #fields = this.#form.elements;
  #network;
  #onChange;
  #onCreate;
  #target = "root";
  #plan = null;
  /** Names this state of the draft. Sent as the idempotency key, it makes a retry harmless. */
  #revision;

  constructor(network, onChange, onCreate) {
    this.#network = network;
    this.#onChange = onChange;
    this.#onCreate = onCreate;
    this.#form.addEventListener("input", () => this.#edited());
    this.#form.addEventListener("focusin", ({ target }) => {
      if (!HOST_FIELDS.includes(target.name)) return;
      this.#aimAt(target.name);
      onChange();
    });
    this.#form.addEventListener("submit", (event) => {
      event.preventDefault();
      this.#submit(event.submitter.value === "create");
    });
    const unfold = ({ target }) => target.closest("details")?.setAttribute("open", "");
    this.#form.addEventListener("invalid", unfold, { capture: true });
    byId("all-agents").addEventListener("click", () => {
      const running = [...network.hosts.values()].filter((host) => host.agent && !host.downSince);
      this.#fields.agents.value = running.map(({ ip }) => ip).join(", ");
      this.#edited();
      if (!running.length) say(byId("editor-error"), "No host runs an agent: start cvsap agent.");
    });
  }

  get isOpen() {
    return !this.#form.hidden;
  }

  get instruction() {
    const wanted = this.#target.replace("_", " ");
    return `Click the ${wanted}, or ${wanted.endsWith("root") ? "its switch" : "their switches"}`;
  }

  /** The group says which of a host's addresses is meant. */
  get wantsIpv6() {
    return this.#isMulticast && isIpv6(this.#fields.group.value);
  }

  /** The draft with its plan, if it has one, in the shape of a request. */
  get subject() {
    const agents = this.#isMulticast ? [] : this.#addresses(this.#fields.agents);
    return { ...this.#common(), agents, ...this.#plan };
  }

  open() {
    this.#form.hidden = false;
    this.#edited();
    this.#fields[this.#fields.root.value ? "terminals" : "root"].focus();
  }

  close() {
    this.#form.hidden = true;
  }

  pick(ip) {
    const { root, terminals } = this.#fields;
    if (this.#target === "root") {
      root.value = ip;
      terminals.value = this.#addresses(terminals).filter((each) => each !== ip).join(", ");
      this.#aimAt("terminals");
    } else if (this.#target === "second_root") {
      this.#fields.second_root.value = ip;
    } else if (ip === this.#addresses(root)[0]) {
      root.value = "";
      this.#aimAt("root");
    } else {
      const field = this.#fields[this.#target];
      const listed = new Set(this.#addresses(field));
      if (!listed.delete(ip)) listed.add(ip);
      field.value = [...listed].join(", ");
    }
    this.#edited();
  }

  get #isMulticast() {
    return this.#fields.mode.value === "multicast";
  }

  get #isPair() {
    return this.#isMulticast && this.#fields.pair.checked;
  }

  #addresses(field, complain) {
    return typedAddresses(field.value, this.#network, this.wantsIpv6, complain);
  }

  #aimAt(name) {
    this.#target = name;
    for (const each of HOST_FIELDS) this.#fields[each].classList.toggle("target", each === name);
  }

  #edited() {
    for (const group of this.#form.querySelectorAll("[data-mode]")) {
      group.hidden = group.disabled = group.dataset.mode !== this.#fields.mode.value;
    }
    byId("second").hidden = byId("second").disabled = !this.#isPair;
    byId("preview").disabled = this.#isPair;
    const { root, group, second_group: second } = this.#fields;
    // A group that the user has not chosen follows the family of the root's address.
    const isUnchosen = FIRST_GROUPS.includes(group.value) && document.activeElement !== group;
    if (isUnchosen && ADDRESS_LIKE.test(root.value)) {
      group.value = FIRST_GROUPS[Number(isIpv6(root.value))];
    }
    if (SECOND_GROUPS.includes(second.value) && document.activeElement !== second) {
      second.value = SECOND_GROUPS[Number(this.wantsIpv6)];
    }
    if (this.#fields[this.#target].matches(":disabled")) this.#aimAt("terminals");
    this.#revision = crypto.getRandomValues(new Uint32Array(4)).join("-");
    this.#report({});
  }

  #report({ plan = null, progress = null, error = null }) {
    this.#plan = plan;
    showPlan(plan);
    fill(byId("editor-progress"), progress);
    say(byId("editor-error"), error);
    this.#onChange();
  }

  async #submit(forReal) {
    const revision = this.#revision;
    const report = (outcome) => revision === this.#revision && this.#report(outcome);
    report({ progress: forReal ? "Sending…" : "Solving…" });
    try {
      if (!forReal) return report({ plan: await api.plan(this.#body()) });
      const request = this.#isPair
        ? (await api.createBatch(this.#pair(), revision)).requests[0]
        : await api.create(this.#body(), revision);
      for (const name of HOST_FIELDS) if (name !== "agents") this.#fields[name].value = "";
      this.#onCreate(request);
    } catch (error) {
      report({ error: error.message });
    }
  }

  #common() {
    const fields = this.#fields;
    return {
      name: fields.name.value.trim() || undefined,
      mode: fields.mode.value,
      root: this.#addresses(fields.root).join(" "),
      terminals: this.#addresses(fields.terminals),
      rate_mbps: number(fields.rate_mbps),
      root_capacity: number(fields.root_capacity),
      time_limit: number(fields.time_limit),
      priority: number(fields.priority),
      max_delay_ms: number(fields.max_delay_ms),
      protect: fields.protect.checked,
      meter: fields.meter.checked,
    };
  }

  #body() {
    const fields = this.#fields;
    for (const name of HOST_FIELDS.filter((each) => !fields[each].matches(":disabled"))) {
      this.#addresses(fields[name], (cause) => {
        throw new Error(`${name.replace("_", " ")}: ${cause}`);
      });
    }
    const common = { ...this.#common(), avoid: typedAvoid(fields.avoid.value, this.#network) };
    if (this.#isMulticast) {
      return { ...common, group: fields.group.value.trim(), igmp: fields.igmp.checked };
    }
    const sites = this.#addresses(fields.agents).map((ip) => this.#site(ip));
    return {
      ...common,
      port: number(fields.port),
      function: fields.function.value.trim(),
      window: number(fields.window),
      sites: sites.length ? sites : undefined,
    };
  }

  #pair() {
    const [fields, first] = [this.#fields, this.#body()];
    const cards = this.#addresses(fields.second_terminals);
    const second = {
      ...first,
      name: first.name && `${first.name} (second)`,
      group: fields.second_group.value.trim(),
      root: this.#addresses(fields.second_root).join(" ") || first.root,
      terminals: cards.length ? cards : first.terminals,
    };
    return { disjoint: fields.disjoint.value, requests: [first, second] };
  }

  #site(ip) {
    const host = this.#network.hosts.get(ip);
    if (!host) throw new Error(`agents: ${ip} is not on the map; start cvsap agent on it`);
    const { site_cost: cost, site_capacity: capacity } = this.#fields;
    return { switch: host.switch, host: ip, cost: number(cost), capacity: number(capacity) };
  }
}
