// The daemon's HTTP API. Streams are read with fetch, because EventSource cannot send a token.

const TIMEOUT_MS = 10000;

export class Refusal extends Error {
  constructor(status, reason) {
    super(reason ?? `HTTP ${status}`);
    this.status = status;
  }
}

async function request(path, query, signal, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/${path}?${new URLSearchParams(query)}`, { headers, signal, ...options });
  if (!response.ok) throw new Refusal(response.status, (await response.json().catch(() => null))?.error);
  return response;
}

export async function get(path, query = {}, timeout = TIMEOUT_MS) {
  return (await request(path, query, AbortSignal.timeout(timeout))).json();
}

export async function send(method, path, query, content) {
  return (await request(path, query, AbortSignal.timeout(TIMEOUT_MS), { method, body: content && JSON.stringify(content) })).json();
}

export async function* events(series, signal) {
  const reader = (await request("stream", { series }, signal)).body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const blocks = (rest + chunk.value).split("\n\n");
    rest = blocks.pop();
    for (const block of blocks) {
      const found = block.match(/^event: (\w+)\ndata: (.*)$/s);
      if (found) yield [found[1], JSON.parse(found[2])];
    }
  }
}
