// The first page: the problems, what is firing, what will breach soonest, recent alerts, and feeds that are being rejected.

import { inWords } from "./accuracy.js";
import { isFiltered } from "./list.js";
import { Pages } from "./pages.js";
import { filters, linkTo, linkToAlert, place } from "./place.js";
import { refreshTimeline } from "./timeline.js";
import { $, el, silencedMark, svg } from "./util.js";
import { ago, brief, count, length, moment, number, perTime, score } from "./words.js";

const SPARK_STEPS = 40;
const RANKING_MS = 15000;
const among = () => (isFiltered() ? " among these series" : "");

const unchecked = ({ unchecked: many }) => (many ? `${count(many)} series ${many > 1 ? "have" : "has"} no outlook yet, so a breach may still be found.` : "");

const problems = new Pages($("problems"), {
  route: "problems",
  field: "problems",
  size: 3,
  query: () => filters("q", "label", "kind"),
  row: problemRow,
  none: () => `There has been no problem${among()}.`,
});
const firing = new Pages($("worst"), {
  route: "series",
  field: "series",
  size: 6,
  query: () => [...filters("q", "label", "kind"), ["state", "firing"], ["recent", SPARK_STEPS]],
  row: firingRow,
  none: () => `Nothing is firing${among()}.`,
});
const breaches = new Pages($("breaches"), {
  route: "breaches",
  field: "breaches",
  size: 3,
  query: () => filters("q", "label"),
  row: breachRow,
  none: (answer) => unchecked(answer) || `No breach alert is firing or pending${among()}. A rule's breach_above or breach_below sets a threshold.`,
  note: unchecked,
});
const rejected = new Pages($("rejected"), {
  route: "rejections",
  field: "feeds",
  size: 4,
  query: () => filters("q", "label"),
  row: rejectedRow,
  none: () => `Nothing has been rejected${among()} since the daemon started.`,
});
const skills = new Pages($("skills"), {
  route: "scorecards",
  field: "series",
  size: 4,
  query: () => [...filters("q", "label"), ["order", $("skill-order").value]],
  row: skillRow,
  none: () => `No series has had enough forecasts scored${among()}.`,
});
let ranked = 0;
$("skill-order").addEventListener("change", () => refreshSkills().catch(() => {}));

// This looks at every series, and changes slowly.
async function refreshSkills() {
  if (String(skills.source.query()) === skills.query && Date.now() - ranked < RANKING_MS) return;
  ranked = Date.now();
  await skills.refresh();
}

function skillRow(accuracy, name) {
  const { series, skill } = accuracy;
  const mark = el("span", "mark", el("b", "", `${Math.round(100 * skill)}%`), el("small", "", "skill"));
  return { key: series, href: linkTo({ series }), title: series, parts: [mark, name, el("small", "", inWords(accuracy))] };
}

export const refreshOverview = () => Promise.all([refreshSkills(), problems.refresh(), firing.refresh(), breaches.refresh(), rejected.refresh(), refreshTimeline()]);

function problemRow({ id, group, state, alerts, summary, first, members, since }) {
  const mark = el("span", `mark ${state === "firing" ? "anomaly" : ""}`, el("b", "", brief(alerts)), el("small", "", alerts > 1 ? "alerts" : "alert"));
  const notes = [summary, ...(members.length > 1 ? [`first: ${first.join(", ")}`] : []), `fired ${ago(since)}`];
  const name = members.length > 1 ? group : first[0];
  return { key: id, href: linkTo({ problem: id }), title: name, parts: [mark, el("b", "name", name), el("small", "", notes.join(" · ")), el("span", "pills", el("span", `pill ${state}`, state))] };
}

function firingRow(summary, name) {
  const { series, firing: alerts, recent, value, counter } = summary;
  const alert = alerts.find(({ kind }) => kind === place().get("alerts")) ?? alerts[0];
  // Its alert may have ended between the ranking and the reading.
  if (!alert) return { key: series, href: linkTo({ series }), parts: [el("span", "mark", "over"), name] };
  const notes = [alert.summary, ...(alert.score ? [`now\u00a0${number(value)}${perTime(counter, summary)}`] : []), `fired ${ago(alert.began)}`];
  const mark = el("span", `mark ${alert.kind}`, ...(alert.score ? [el("b", "", score(alert.score)), el("small", "", "score")] : [alert.kind]));
  const side = el("span", "pills", ...silencedMark(alert.silenced), spark(recent));
  return { key: series, href: linkToAlert(alert), title: series, parts: [mark, name, el("small", "", notes.join(" · ")), side] };
}

function breachRow(alert, name) {
  const { series, seconds, lead, already, at, state } = alert;
  const [many, unit] = (seconds == null ? `${lead} step${lead > 1 ? "s" : ""}` : length(seconds)).split(" ");
  const mark = el("span", "mark breach", ...(already || seconds === 0 ? [el("b", "", "now")] : [el("b", "", many), el("small", "", unit)]));
  const notes = [alert.summary, ...(at == null || already ? [] : [moment(at)]), ...(state === "pending" ? ["the alert fires once this is confirmed"] : [])];
  const side = el("span", "pills", ...(state === "pending" ? [el("span", "pill breach", "pending")] : []), ...silencedMark(alert.silenced));
  return { key: series, href: state === "pending" ? linkTo({ series }) : linkToAlert(alert), title: series, parts: [mark, name, el("small", "", notes.join(" · ")), side] };
}

function rejectedRow({ series, kind, reasons, source, rejected: times, first, last }, name) {
  const mark = el("span", "mark", el("b", "", brief(times)), el("small", "", kind === "unauthorised" ? "not let in" : kind));
  const facts = Object.entries(source).map(([key, value]) => `${key} ${value}`);
  // Input that names no series is known by how it came: by a line's tags, or else by its topic or route.
  const tags = facts.filter((fact) => !/^(route|socket|topic|sender|agent) /.test(fact));
  const own = name ? [] : tags.length ? tags : facts;
  const title = name ?? el("b", "name", own.join(" · ") || "Input that names no series");
  const notes = [reasons.join("\n"), ...facts.filter((fact) => !own.includes(fact)), ago(last)];
  return { key: [kind, series ?? facts, first], href: series && linkTo({ series }), title: series, parts: [mark, title, el("small", "", notes.join(" · "))] };
}

function spark(values) {
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (value) => (high > low ? 26 - (24 * (value - low)) / (high - low) : 14);
  const points = values.flatMap((value, k) => (value == null ? [] : [`${98 - (96 * (values.length - 1 - k)) / (SPARK_STEPS - 1)},${y(value)}`]));
  return svg("svg", { class: "spark", viewBox: "0 0 100 28", "aria-hidden": "true" }, svg("polyline", { points: points.join(" ") }));
}
