// Listens to the controller, asks for its token, and says when it is away.

import { api, ApiError, hasToken, setToken } from "./api.js";
import { byId, fill, say } from "./dom.js";

const RETRY_MILLISECONDS = 1000;

export class Connection {
  #chosenId;
  #show;
  #abort = new AbortController();
  #failures = 0;

  /** `show` gets news by kind: `health`, `topology`, `changes`, and the chosen `request`. */
  constructor(chosenId, show) {
    this.#chosenId = chosenId;
    this.#show = show;
    byId("login").addEventListener("submit", (event) => {
      event.preventDefault();
      setToken(byId("token").value.trim());
      event.target.reset();
      this.open();
    });
    // A browser has few connections for each server, so a tab out of sight gives its own up.
    document.addEventListener("visibilitychange", () =>
      document.hidden ? this.#abort.abort() : this.open(),
    );
  }

  /** Starts afresh, and keeps listening until it is called again. */
  async open() {
    this.#abort.abort();
    const { signal } = (this.#abort = new AbortController());
    while (!signal.aborted) {
      try {
        await this.#listen(signal);
      } catch (error) {
        if (signal.aborted) return;
        if (!(error instanceof ApiError)) reportError(error);
        else if (error.status === 401) return this.#askForToken();
        else this.#failed(error);
        // A controller that has become a standby answers only this, and names the leader in it.
        const health = await api.health().catch(() => null);
        if (health?.role === "standby") this.#show({ health });
      }
      await new Promise((done) => setTimeout(done, RETRY_MILLISECONDS));
    }
  }

  async #listen(signal) {
    const deliver = (news) => {
      signal.throwIfAborted();
      this.#failures = 0;
      this.#report("Live", null);
      this.#show(news);
    };
    const id = this.#chosenId();
    const request = id ? await api.request(id).catch(nullIfGone) : null;
    const query = request
      ? { kinds: "health,topology,changes,request", request: id }
      : { kinds: "health,topology,changes" };
    let opening = { request, changes: {} };
    try {
      for await (const news of api.events(query, signal)) {
        deliver({ ...opening, ...news, ...(news.deleted && { request: null }) });
        opening = {};
        if (news.deleted) return void this.open();
      }
    } catch (error) {
      // With no place for another listener, each attempt ends in one plain reading instead.
      if (![404, 429].includes(error.status)) throw error;
      const [health, topology] = await Promise.all([api.health(), api.topology()]);
      deliver({ ...opening, health, topology });
    }
  }

  #failed(error) {
    // Browsers drop calls whenever an interface of their machine goes up or down.
    if (++this.#failures === 1 && document.body.classList.contains("live")) return;
    const cause = error.status ? `The controller refuses: ${error.message}.` : error.message;
    const state = error.status ? "Refused" : "Away";
    this.#report(state, `${cause} What is shown may be old. Retrying…`);
  }

  #askForToken() {
    this.#report("Locked", null);
    const reason = hasToken() ? "That token was refused. Token" : "This controller needs its token";
    fill(byId("login-reason"), reason);
    byId("token").focus();
  }

  #report(state, trouble) {
    fill(byId("connection"), state);
    say(byId("trouble"), trouble);
    byId("login").hidden = state !== "Locked";
    document.body.classList.toggle("live", state === "Live");
  }
}

function nullIfGone(error) {
  if (error.status === 404) return null;
  throw error;
}
