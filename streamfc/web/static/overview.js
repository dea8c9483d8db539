// The first page: what is firing, what will breach soonest, recent alerts, and feeds that are being rejected.

import { isFiltered } from "./list.js";
import { Pages } from "./pages.js";
import { filters, linkTo, linkToAlert, place } from "./place.js";
import { refreshTimeline } from "./timeline.js";
import { $, el, nameOf, svg } from "./util.js";
import { ago, brief, length, moment, number, score } from "./words.js";

const SPARK_STEPS = 40;
const among = () => (isFiltered() ? " among these series" : "");

const firing = new Pages($("worst"), {
  route: "series",
  field: "series",
  size: 6,
  query: () => [...filters("q", "label", "kind"), ["state", "firing"], ["recent", SPARK_STEPS]],
  row: firingRow,
  none: () => `Nothing is firing${among()}.`,
});
const breaches = new Pages($("breaches"), {
  route: "series",
  field: "series",
  size: 3,
  query: () => [...filters("q", "label"), ["kind", "breach"]],
  row: breachRow,
  none: () => `No breach is forecast${among()}. A rule's breach_above or breach_below sets a threshold.`,
});
const rejected = new Pages($("rejected"), {
  route: "rejections",
  field: "feeds",
  size: 2,
  query: () => filters("q", "label"),
  row: rejectedRow,
  none: () => `Nothing has been rejected${among()} since the daemon started.`,
});

export const refreshOverview = () => Promise.all([firing.refresh(), breaches.refresh(), rejected.refresh(), refreshTimeline()]);

function firingRow({ series, firing: alerts, recent, value }) {
  const alert = alerts.find(({ kind }) => kind === place().get("alerts")) ?? alerts[0];
  if (!alert) return endedRow(series);
  const notes = [alert.summary, ...(alert.score ? [`now\u00a0${number(value)}`] : []), ago(alert.since), ...(alert.silenced ? ["silenced"] : [])];
  const mark = el("span", `mark ${alert.kind}`, ...(alert.score ? [el("b", "", score(alert.score)), el("small", "", "score")] : [alert.kind]));
  return { key: series, href: linkToAlert(alert), title: series, parts: [mark, nameOf(series), el("small", "", notes.join(" · ")), spark(recent)] };
}

function breachRow({ series, firing: alerts }) {
  const alert = alerts.find(({ kind }) => kind === "breach");
  if (!alert) return endedRow(series);
  const [many, unit] = (alert.seconds == null ? `${alert.lead} step${alert.lead > 1 ? "s" : ""}` : length(alert.seconds)).split(" ");
  const mark = el("span", "mark breach", ...(alert.already || alert.seconds === 0 ? [el("b", "", "now")] : [el("b", "", many), el("small", "", unit)]));
  const notes = [alert.summary, ...(alert.at == null || alert.already ? [] : [moment(alert.at)])];
  return { key: series, href: linkToAlert(alert), title: series, parts: [mark, nameOf(series), el("small", "", notes.join(" · "))] };
}

// Its alert ended between the ranking and the reading.
const endedRow = (series) => ({ key: series, href: linkTo({ series }), parts: [el("span", "mark", "over"), nameOf(series)] });

function rejectedRow({ series, kind, reason, rejected: times, first, last }) {
  const mark = el("span", "mark", el("b", "", brief(times)), el("small", "", kind));
  const parts = [mark, nameOf(series ?? "Input that names no series"), el("small", "whole", `${reason} · ${ago(last)}`)];
  return { key: [kind, series, first], href: series && linkTo({ series }), title: series, parts };
}

function spark(values) {
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const y = (value) => (high > low ? 26 - (24 * (value - low)) / (high - low) : 14);
  const points = values.flatMap((value, k) => (value == null ? [] : [`${98 - (96 * (values.length - 1 - k)) / (SPARK_STEPS - 1)},${y(value)}`]));
  return svg("svg", { class: "spark", viewBox: "0 0 100 28", "aria-hidden": "true" }, svg("polyline", { points: points.join(" ") }));
}
