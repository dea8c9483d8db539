// What the page shows while there is no series: a line to paste that sends a first value.

import { $, setText, showEmpty } from "./util.js";

export function showFirstValue() {
  const hasToken = Boolean(sessionStorage.getItem("token"));
  const address = new URL("api/observations", location.href);
  const line = `curl ${hasToken ? `-H "Authorization: Bearer $TOKEN" ` : ""}-d '{"series": "hello", "value": 42}' '${address}'`;
  const intro = `Paste this into a terminal${hasToken ? " in which TOKEN holds the daemon's token" : ""}, or send a file with “streamfc send FILE”.`;
  showEmpty("No series yet", intro);
  setText($("first-line"), line);
  $("first-value").hidden = false;
}

// The clipboard's API is missing on plain HTTP beyond loopback. The line is then left selected.
export function offerFirstValue() {
  $("copy-first-line").addEventListener("click", async () => {
    getSelection().selectAllChildren($("first-line"));
    const isCopied = await navigator.clipboard?.writeText($("first-line").textContent).then(() => true, () => false);
    $("copy-first-line").textContent = isCopied ? "Copied" : "Selected: copy it now";
  });
}
