// The form that changes a running request. It sends only the fields that were edited, so the
// others keep following their policy, and whatever somebody else has changed meanwhile.

import { api } from "./api.js";
import { avoidedNames, typedAvoid } from "./avoid.js";
import { byId, fill, say } from "./dom.js";
import { requestTitle } from "./format.js";

const valueOf = (field) => (field.type === "checkbox" ? field.checked : field.value.trim());

export class ChangeForm {
  #dialog = byId("change");
  #fields = [...this.#dialog.querySelectorAll("[name]")];
  #network;
  /** The request, the fields' first values, and whether a call is under way. */
  #draft;

  constructor(network) {
    this.#network = network;
    this.#dialog.addEventListener("submit", (event) => {
      event.preventDefault();
      if (!this.#draft.isSent) this.#submit(this.#draft);
    });
    byId("change-cancel").addEventListener("click", () => this.close());
  }

  open(request) {
    const values = { ...request, avoid: avoidedNames(request, this.#network).join(", ") };
    for (const field of this.#fields) {
      field[field.type === "checkbox" ? "checked" : "value"] = values[field.name] ?? "";
    }
    this.#draft = { request, before: this.#fields.map(valueOf), isSent: false };
    fill(byId("change-title"), `Edit “${requestTitle(request)}”`);
    report({});
    this.#dialog.showModal();
  }

  close() {
    this.#dialog.close();
  }

  async #submit(draft) {
    const isShown = () => draft === this.#draft && this.#dialog.open;
    draft.isSent = true;
    report({ progress: "Changing…" });
    try {
      const edited = this.#fields.filter((field, index) => valueOf(field) !== draft.before[index]);
      const patch = Object.fromEntries(edited.map((field) => [field.name, this.#read(field)]));
      if (edited.length) await api.change(draft.request, patch);
      if (isShown()) this.close();
    } catch ({ message }) {
      if (isShown()) report({ error: message });
      else say(byId("request-error"), `${requestTitle(draft.request)}: ${message}`);
    }
    draft.isSent = false;
  }

  /** Null takes the default again. The controller reads words such as 1.5G, and refuses others. */
  #read(field) {
    const value = valueOf(field);
    if (value === "") return null;
    if (field.name === "avoid") return typedAvoid(value, this.#network) ?? null;
    const isNumber = field.inputMode === "decimal" && Number.isFinite(Number(value));
    return isNumber ? Number(value) : value;
  }
}

function report({ progress = null, error = null }) {
  say(byId("change-progress"), progress);
  say(byId("change-error"), error);
}
