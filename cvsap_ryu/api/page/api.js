// The controller's REST API.

const PREFIX = new URL("../v1/", import.meta.url);
const TOKEN_KEY = "cvsap-token";
const EVENT = /^event: (\w+)\ndata: (.*)$/s;
const PATIENCE_SECONDS = 8;
// A plan or a change may wait a minute for a solver before its own time limit starts.
const SOLVE_PATIENCE_SECONDS = 90;

/** `status` is 0 if the controller did not answer. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Lasts as long as the tab, or as the page where the browser forbids storage. */
const storage = (() => {
  try {
    return sessionStorage;
  } catch {
    return {};
  }
})();

export const hasToken = () => TOKEN_KEY in storage;

export function setToken(token) {
  // A header holds bytes, one a character.
  storage[TOKEN_KEY] = String.fromCharCode(...new TextEncoder().encode(token));
}

/** Resolves once the answer has begun, if it is no refusal. */
async function send(method, segments, { query = {}, body, headers = {}, signal }) {
  // A browser resolves these even when escaped, and the call would reach another route.
  const dots = segments.find((segment) => /^\.{0,2}$/.test(segment));
  if (dots !== undefined) throw new ApiError(404, `"${dots}" is neither an address nor an id`);
  const url = new URL(segments.map(encodeURIComponent).join("/"), PREFIX);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  if (body) headers["Content-Type"] = "application/json";
  if (hasToken()) headers.Authorization = `Bearer ${storage[TOKEN_KEY]}`;
  // Browsers let a call wait behind a cached one to the same address, and a stream never ends.
  const options = { method, headers, signal, body: JSON.stringify(body), cache: "no-store" };
  const response = await fetch(url, options).catch(noAnswer);
  if (response.ok) return response;
  const { detail } = await response.json().catch(noAnswer);
  throw new ApiError(response.status, detail ?? response.statusText);
}

function noAnswer() {
  throw new ApiError(0, "The controller does not answer.");
}

async function call(method, segments, { seconds = PATIENCE_SECONDS, ...options } = {}) {
  const signal = AbortSignal.timeout(Math.ceil(1000 * seconds));
  const response = await send(method, segments, { ...options, signal });
  return response.status === 204 ? null : response.json().catch(noAnswer);
}

/**
 * Yields the events that came together, as their latest data by kind.
 * The browser's own EventSource cannot send a token.
 */
async function* events(query, abort) {
  const silence = new AbortController();
  const wind = () => setTimeout(() => silence.abort(), 1000 * PATIENCE_SECONDS);
  let [watchdog, rest] = [wind(), ""];
  try {
    const signal = AbortSignal.any([abort, silence.signal]);
    const { body } = await send("GET", ["events"], { query, signal });
    const reader = body.pipeThrough(new TextDecoderStream()).getReader();
    for (let news = {}; ; ) {
      const { value, done } = await reader.read().catch(noAnswer);
      if (done) noAnswer();
      clearTimeout(watchdog);
      watchdog = wind();
      const blocks = (rest + value).split("\n\n");
      rest = blocks.pop();
      for (const [, kind, data] of blocks.map((block) => block.match(EVENT) ?? [])) {
        if (kind) news[kind] = JSON.parse(data);
      }
      if (rest || !Object.keys(news).length) continue;
      yield news;
      news = {};
    }
  } finally {
    clearTimeout(watchdog);
    silence.abort();
  }
}

export const api = {
  events,
  forgetDown: () => call("DELETE", ["topology", "down"]),
  health: () => call("GET", ["health"]),
  topology: () => call("GET", ["topology"]),
  requests: (query) => call("GET", ["requests"], { query }),
  overview: () => call("GET", ["overview"]),
  drain: (body) => call("POST", ["drains"], { body }),
  restore: (query) => call("DELETE", ["drains"], { query }),
  change: ({ id, time_limit: limit }, body) =>
    call("PATCH", ["requests", id], { body, seconds: SOLVE_PATIENCE_SECONDS + limit }),
  request: (id) => call("GET", ["requests", id]),
  history: (id) => call("GET", ["requests", id, "history"]),
  create: (body, key) => call("POST", ["requests"], { body, headers: { "Idempotency-Key": key } }),
  createBatch: (body, key) =>
    call("POST", ["batches"], { body, headers: { "Idempotency-Key": key } }),
  batch: (id) => call("GET", ["batches", id]),
  delete: (id) => call("DELETE", ["requests", id]),
  join: (id, ip) => call("PUT", ["requests", id, "terminals", ip]),
  leave: (id, ip) => call("DELETE", ["requests", id, "terminals", ip]),
  plan: (body) =>
    call("POST", ["plans"], {
      body,
      query: { compare: true },
      seconds: SOLVE_PATIENCE_SECONDS + Math.abs(body.time_limit ?? 0),
    }),
};
