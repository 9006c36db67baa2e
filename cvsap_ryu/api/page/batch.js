// The batch of the chosen request. Events tell only of that request, so the others are read.

import { api } from "./api.js";

export class ChosenBatch {
  #document = null;
  #turn = 0;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
  }

  of(request) {
    return request?.batch && request.batch.id === this.#document?.id ? this.#document : null;
  }

  /** The other request of a live-live pair. */
  partnerOf(request) {
    const batch = this.of(request);
    return batch?.disjoint ? batch.requests.find(({ id }) => id !== request.id) : undefined;
  }

  async reload(request) {
    const turn = ++this.#turn;
    if (!request?.batch) return;
    const document = await api.batch(request.batch.id).catch(() => null);
    if (turn !== this.#turn) return;
    this.#document = document;
    this.#onChange();
  }
}
