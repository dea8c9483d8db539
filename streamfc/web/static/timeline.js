// The overview's recent alerts: a bar for each part of the period, and the incidents of the period or of one bar.

import { get } from "./api.js";
import { Pages } from "./pages.js";
import { filters, go, linkToAlert, numberIn, place } from "./place.js";
import { $, el, nameOf } from "./util.js";
import { DAY, HOUR, count, moment, score, timeLabels } from "./words.js";

const BARS = 48;
const bars = Array.from({ length: BARS }, () => Object.assign(el("button", ""), { type: "button" }));
let asked = 0;

const listed = new Pages($("incidents"), {
  route: "incidents",
  field: "incidents",
  size: 8,
  query: () => [...query(picked() ?? period()), ["order", $("order").value]],
  row,
  none: () => "No alert fired in this period.",
});

const query = ([start, end]) => [...filters("q", "label", "kind"), ["start", start], ["end", end]];
const picked = () => (numberIn("from") != null && numberIn("from") < numberIn("to") ? [numberIn("from"), numberIn("to")] : null);

// Bars start at round local times, and the last is the present one.
function period() {
  const [seconds, shift] = [Number($("period").value), 60 * new Date().getTimezoneOffset()];
  const end = Math.ceil((Date.now() / 1000 - shift) / (seconds / BARS)) * (seconds / BARS) + shift;
  return [end - seconds, end];
}

export async function refreshTimeline() {
  for (const [id, usual] of [["period", DAY], ["order", "latest"]]) {
    $(id).value = place().get(id) ?? usual;
    $(id).value ||= usual;
  }
  const mine = ++asked;
  const [answer] = await Promise.all([get("incidents", [...query(period()), ["bins", BARS], ["limit", 1]]), listed.refresh()]);
  if (mine === asked) drawBars(answer);
}

// Heights go by the square root, so that one alert still shows beside a flood.
function drawBars({ start, end, counts }) {
  const [width, part] = [(end - start) / BARS, picked()];
  const totals = bars.map((_, k) => Object.values(counts).reduce((sum, each) => sum + each[k], 0));
  bars.forEach((bar, k) => {
    const [from, kinds] = [start + k * width, Object.keys(counts).filter((kind) => counts[kind][k])];
    const height = 100 * Math.sqrt(totals[k] / Math.max(...totals));
    const pieces = kinds.map((kind) => el("i", kind));
    pieces.forEach((piece, j) => (piece.style.height = `${(height * counts[kinds[j]][k]) / totals[k]}%`));
    bar.replaceChildren(...pieces);
    bar.disabled = !totals[k];
    bar.ariaPressed = part?.[0] === from;
    bar.title = bar.ariaLabel = `${moment(from)}: ${kinds.map((kind) => `${count(counts[kind][k])} ${kind}`).join(", ") || "none"}`;
    bar.onclick = () => go(part?.[0] === from ? { from: null, to: null } : { from, to: from + width });
  });
  const ticks = [0, 1, 2, 3].map((k) => start + (k * (end - start)) / 4);
  $("bar-times").replaceChildren(...timeLabels(ticks, Math.min((end - start) / 4, HOUR)).map((text) => el("span", "", text.replace("\n", " "))));
  $("picked").hidden = !part;
  if (part) $("picked").textContent = `${moment(part[0])} to ${moment(part[1])} ✕`;
}

function row(incident) {
  const { id, series, kind, since, summary, state, silenced } = incident;
  const mark = el("span", `mark ${kind}`, ...(incident.score ? [el("b", "", score(incident.score)), el("small", "", "score")] : [kind]));
  const notes = [moment(since), summary, ...(silenced ? ["silenced"] : [])];
  return { key: id, href: linkToAlert(incident), title: series, parts: [mark, nameOf(series), el("small", "", notes.join(" · ")), el("span", `pill ${state}`, state)] };
}

export function offerTimeline() {
  $("bars").append(...bars);
  $("period").addEventListener("change", () => go({ period: $("period").value, from: null, to: null }));
  $("order").addEventListener("change", () => go({ order: $("order").value }));
  $("picked").addEventListener("click", () => go({ from: null, to: null }));
}
