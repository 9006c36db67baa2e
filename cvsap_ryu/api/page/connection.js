// Polls the controller, asks for its token, and says when it is away.

import { ApiError, hasToken, setToken } from "./api.js";
import { byId, fill, say } from "./dom.js";
import { count } from "./format.js";

const POLL_MILLISECONDS = 1000;

export class Connection {
  #read;
  #show;
  #turn = 0;
  #timer;
  #failures = 0;

  /** `read` asks the controller; `show` gets its answer, which includes `health`. */
  constructor(read, show) {
    this.#read = read;
    this.#show = show;
    byId("login").addEventListener("submit", (event) => {
      event.preventDefault();
      setToken(byId("token").value.trim());
      event.target.reset();
      this.poll();
    });
    document.addEventListener("visibilitychange", () => document.hidden || this.poll());
  }

  /** Asks now. An answer that is still on its way is out of date, and is dropped. */
  async poll() {
    clearTimeout(this.#timer);
    const turn = ++this.#turn;
    const answer = await this.#read().catch((error) => {
      if (error instanceof ApiError) return error;
      throw error;
    });
    if (turn !== this.#turn) return;
    if (answer.status === 401) return this.#askForToken();
    if (!document.hidden) this.#timer = setTimeout(() => this.poll(), POLL_MILLISECONDS);
    if (answer instanceof ApiError) return this.#failed(answer);
    this.#succeeded(answer.health);
    this.#show(answer);
  }

  #succeeded({ switches, requests, network_file_error: fileError }) {
    this.#failures = 0;
    const refusal = `The network file was refused, and the last good one holds: ${fileError}`;
    this.#report("Live", fileError && refusal);
    const census = [count(switches, "switch", "switches"), count(requests, "request")];
    fill(byId("census"), census.join(" · "));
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
