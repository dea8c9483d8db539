// The page as a whole: the connection, the totals, the theme, and which series is shown.

import { get } from "./api.js";
import { redrawCharts } from "./charts.js";
import { follow, showEmpty } from "./detail.js";
import { chosen, handleKey, linkTo, markChosen, refreshList } from "./list.js";
import { offerSilences } from "./silences.js";
import { $, definitions, number, pause, percent } from "./util.js";

const POLL_SECONDS = 2;
const darkness = matchMedia("(prefers-color-scheme: dark)");
let previous = null;

function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? (darkness.matches ? "dark" : "light");
  redrawCharts();
}

function showConnection(state, trouble) {
  $("connection").className = `pill ${state}`;
  $("connection").textContent = state;
  if ($("banner").textContent !== trouble) $("banner").textContent = trouble;
  $("banner").hidden = !trouble;
  document.body.classList.toggle("offline", state === "disconnected");
  $("sign-in").hidden = state !== "locked";
  $("workspace").hidden = state === "locked";
}

function showTotals(stats) {
  const seconds = stats.uptime - previous?.uptime;
  const rate = seconds > 0 ? Number(((stats.accepted - previous.accepted) / seconds).toPrecision(3)) : null;
  previous = stats;
  definitions($("totals"), [
    ["series", number(stats.series)],
    ["observations/s", number(rate)],
    ["firing", number(Object.values(stats.alerts).reduce((a, b) => a + b))],
    ["covered", percent(stats.coverage)],
    ["rejected", number(stats.rejected)],
    ["awaiting a fit", number(stats.fit_queue)],
  ]);
}

async function poll() {
  try {
    const [stats, top] = await Promise.all([get("stats"), refreshList()]);
    const behind = stats.lag > 5 ? `The daemon is ${Math.round(stats.lag)} s behind its input.` : "";
    showConnection("live", stats.health === "ok" ? behind : `Observations are not being accepted: ${stats.health}`);
    showTotals(stats);
    if (chosen() != null) return;
    if (top != null) location.replace(linkTo(top));
    else if (!stats.series) showEmpty("No series yet", "Send an observation, or a file with “streamfc send FILE”, and its forecast will appear here.");
  } catch (error) {
    if (error.status === 401) showConnection("locked", sessionStorage.getItem("token") ? "That token was refused." : "");
    else showConnection("disconnected", "The daemon does not answer. What is shown may be out of date; trying again…");
  }
}

function choose() {
  follow(chosen());
  markChosen();
  document.title = chosen() == null ? "streamfc" : `${chosen()} · streamfc`;
}

$("theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  poll().then(choose);
});
let typing;
$("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => refreshList().catch(poll), 120);
});
darkness.addEventListener("change", applyTheme);
addEventListener("keydown", handleKey);
addEventListener("hashchange", choose);
addEventListener("resize", redrawCharts);

applyTheme();
offerSilences();
choose();
for (;;) {
  if (!document.hidden) await poll();
  await pause(POLL_SECONDS);
}
