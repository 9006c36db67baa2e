// The controller's REST API.

const PREFIX = new URL("../v1/", import.meta.url);
const TOKEN_KEY = "cvsap-token";
const PATIENCE_SECONDS = 8;
// A plan may wait a minute for a solver before its own time limit starts.
const PLAN_PATIENCE_SECONDS = 90;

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

async function call(method, segments, options = {}) {
  const { query = {}, body, seconds = PATIENCE_SECONDS } = options;
  // A browser resolves these even when escaped, and the call would reach another route.
  const dots = segments.find((segment) => /^\.{0,2}$/.test(segment));
  if (dots !== undefined) throw new ApiError(404, `"${dots}" is neither an address nor an id`);
  const url = new URL(segments.map(encodeURIComponent).join("/"), PREFIX);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value));
  const headers = { ...options.headers };
  if (body) headers["Content-Type"] = "application/json";
  if (hasToken()) headers.Authorization = `Bearer ${storage[TOKEN_KEY]}`;
  const signal = AbortSignal.timeout(Math.ceil(1000 * seconds));
  let response, answer;
  try {
    response = await fetch(url, { method, headers, signal, body: JSON.stringify(body) });
    answer = response.status === 204 ? null : await response.json();
  } catch {
    throw new ApiError(0, "The controller does not answer.");
  }
  if (!response.ok) throw new ApiError(response.status, answer.detail ?? response.statusText);
  return answer;
}

export const api = {
  health: () => call("GET", ["health"]),
  topology: () => call("GET", ["topology"]),
  requests: (query) => call("GET", ["requests"], { query }),
  request: (id) => call("GET", ["requests", id]),
  create: (body, key) => call("POST", ["requests"], { body, headers: { "Idempotency-Key": key } }),
  delete: (id) => call("DELETE", ["requests", id]),
  join: (id, ip) => call("PUT", ["requests", id, "terminals", ip]),
  leave: (id, ip) => call("DELETE", ["requests", id, "terminals", ip]),
  plan: (body) =>
    call("POST", ["plans"], {
      body,
      query: { compare: true },
      seconds: PLAN_PATIENCE_SECONDS + Math.abs(body.time_limit ?? 0),
    }),
};
