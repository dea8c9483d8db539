// The page as a whole: the connection, the totals, the theme, and whether the overview or a series is shown.

import { get } from "./api.js";
import { redrawCharts } from "./charts.js";
import { follow, showEmpty } from "./detail.js";
import { offerFilters, refreshList, showFilters } from "./list.js";
import { refreshOverview } from "./overview.js";
import { chosen, linkTo } from "./place.js";
import { offerSilences } from "./silences.js";
import { offerTimeline } from "./timeline.js";
import { $, definitions, pause } from "./util.js";
import { count, number, percent } from "./words.js";

const POLL_SECONDS = 2;
const darkness = matchMedia("(prefers-color-scheme: dark)");
let previous = null;
let rate = null;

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
  if (!(seconds >= 0 && seconds < 1)) [rate, previous] = [seconds > 0 ? (stats.accepted - previous.accepted) / seconds : null, stats];
  definitions($("totals"), [
    ["series", count(stats.series)],
    ["observations/s", number(rate)],
    ["firing", count(Object.values(stats.alerts).reduce((a, b) => a + b))],
    ["covered", percent(stats.coverage)],
    ["rejected", count(stats.rejected)],
    ["awaiting a fit", count(stats.fit_queue)],
  ]);
}

async function poll() {
  try {
    const [stats] = await Promise.all([get("stats"), refreshList(), chosen() == null && refreshOverview()]);
    const behind = stats.trouble ? `Some series may be missing: ${stats.trouble}.` : stats.lag > 5 ? `The daemon is ${Math.round(stats.lag)} s behind its input.` : "";
    showConnection("live", stats.health === "ok" ? behind : `Observations are not being accepted: ${stats.health}`);
    showTotals(stats);
    if (chosen() != null) return;
    $("overview").hidden = !stats.series && !stats.rejected;
    $("empty").hidden = true;
    if ($("overview").hidden) showEmpty("No series yet", "Send an observation, or a file with “streamfc send FILE”, and its forecast will appear here.");
  } catch (error) {
    if (error.status === 401) showConnection("locked", sessionStorage.getItem("token") ? "That token was refused." : "");
    else if (error.status === 400) showConnection("live", `This address asks for something that the daemon refuses: ${error.message}.`);
    else showConnection("disconnected", "The daemon does not answer. What is shown may be out of date; trying again…");
  }
}

function show() {
  const series = chosen();
  document.body.dataset.page = series == null ? "overview" : "series";
  document.title = series == null ? "streamfc" : `${series} · streamfc`;
  $("home").href = $("back").href = linkTo();
  if (series != null) $("overview").hidden = true;
  showFilters();
  follow(series);
  return poll();
}

$("theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  applyTheme();
});
$("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim());
  follow(null);
  show();
});
darkness.addEventListener("change", applyTheme);
addEventListener("hashchange", show);
addEventListener("resize", redrawCharts);

applyTheme();
offerFilters();
offerSilences();
offerTimeline();
await show();
for (;;) {
  await pause(POLL_SECONDS);
  if (!document.hidden) await poll();
}
