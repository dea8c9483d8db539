// The daemon's HTTP API. The page polls, and holds no stream open: a browser allows only six connections to one
// server, for all its tabs together.

const TIMEOUT_MS = 10000;

export class Refusal extends Error {
  constructor(status, reason) {
    super(reason ?? `HTTP ${status}`);
    this.status = status;
  }
}

// Returns the first character that no header can carry, such as a curly quote, if the token has one.
export const strayInToken = () => sessionStorage.getItem("token")?.match(/[^\x20-\xff]/u)?.[0];

async function request(path, query, timeout, options = {}) {
  const token = sessionStorage.getItem("token");
  if (strayInToken()) throw new Refusal(401);
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, { headers, signal: AbortSignal.timeout(timeout), ...options });
  if (!response.ok) throw new Refusal(response.status, (await response.json().catch(() => null))?.error);
  return response.json();
}

export const get = (path, query = {}, timeout = TIMEOUT_MS) => request(path, query, timeout);
export const send = (method, path, query, content) => request(path, query, TIMEOUT_MS, { method, body: content && JSON.stringify(content) });
