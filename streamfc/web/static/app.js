// The page as a whole: the connection, the totals, the theme, and whether the overview or a series is shown.

import { get, strayInToken } from "./api.js";
import { redrawCharts } from "./charts.js";
import { follow } from "./detail.js";
import { offerFirstValue, showFirstValue } from "./first_value.js";
import { isFiltered, offerFilters, refreshList, showFilters } from "./list.js";
import { refreshOverview } from "./overview.js";
import { chosen, linkTo, place } from "./place.js";
import { refreshProblem } from "./problem.js";
import { offerSilences } from "./silences.js";
import { offerTimeline } from "./timeline.js";
import { $, definitions, pause, setText } from "./util.js";
import { count, moment, number, percent } from "./words.js";

const POLL_SECONDS = 2;
const darkness = matchMedia("(prefers-color-scheme: dark)");
const isProblem = () => chosen() == null && place().has("problem");
let previous = null;
let rate = null;
let answered = null;

function applyTheme() {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? (darkness.matches ? "dark" : "light");
  redrawCharts();
}

function showConnection(state, trouble) {
  $("connection").className = `pill ${state}`;
  $("connection").textContent = state;
  setText($("banner"), trouble);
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
    const [stats] = await Promise.all([get("stats"), refreshList(), chosen() == null && (isProblem() ? refreshProblem() : refreshOverview())]);
    const behind = stats.trouble ? `Some series may be missing: ${stats.trouble}.` : stats.lag > 5 ? `The daemon is ${Math.round(stats.lag)} s behind its input.` : "";
    showConnection("live", stats.health === "ok" ? behind : `Observations are not being accepted: ${stats.health}`);
    showTotals(stats);
    answered = Date.now() / 1000;
    if (chosen() != null || isProblem()) return;
    $("overview").hidden = !stats.series && !stats.rejected && !$("incidents").children.length;
    $("empty").hidden = true;
    if (!stats.series) showFirstValue();
  } catch (error) {
    if (error.status === 401) showConnection("locked", tokenTrouble());
    else if (error.status === 400) showConnection("live", `This address asks for something that the daemon refuses: ${error.message}.`);
    else {
      const cause = error.status ? `The daemon cannot answer: ${error.message}.` : "The daemon does not answer.";
      showConnection("disconnected", `${cause} ${answered ? `What is shown is out of date since ${moment(answered, 1)}.` : ""} Trying again…`);
    }
  }
}

function tokenTrouble() {
  if (strayInToken()) return `That token has the character ${strayInToken()}, which cannot be sent. Was it pasted with quotes?`;
  return sessionStorage.getItem("token") ? "That token was refused." : "";
}

function show() {
  const series = chosen();
  document.body.dataset.page = series == null && !isProblem() ? "overview" : "series";
  document.body.classList.toggle("filtered", isFiltered());
  document.title = series == null ? "streamfc" : `${series} · streamfc`;
  $("home").href = $("back").href = $("problem-back").href = linkTo();
  if (series != null || isProblem()) $("overview").hidden = true;
  $("problem").hidden = true;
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
  $("token").value = "";
  follow(null);
  show();
});
darkness.addEventListener("change", applyTheme);
addEventListener("hashchange", show);
addEventListener("resize", redrawCharts);
document.addEventListener("visibilitychange", () => document.hidden || poll());

applyTheme();
offerFilters();
offerFirstValue();
offerSilences();
offerTimeline();
await show();
for (;;) {
  await pause(POLL_SECONDS);
  if (!document.hidden) await poll();
}
