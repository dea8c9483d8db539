// The overview's recent alerts: a bar for each part of the period, and the incidents of the period or of one bar.

import { get } from "./api.js";
import { Pages } from "./pages.js";
import { filters, go, linkToAlert, numberIn, place } from "./place.js";
import { $, el, silencedMark } from "./util.js";
import { DAY, HOUR, asLogged, count, moment, score, timeLabels } from "./words.js";

// A phone has few bars, so that each is wide enough for a finger.
const isNarrow = matchMedia("(max-width: 760px)");
const barCount = () => (isNarrow.matches ? 8 : 48);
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
  const width = seconds / barCount();
  const end = Math.ceil((Date.now() / 1000 - shift) / width) * width + shift;
  return [end - seconds, end];
}

export async function refreshTimeline() {
  for (const [id, usual] of [["period", DAY], ["order", "latest"]]) {
    $(id).value = place().get(id) ?? usual;
    $(id).value ||= usual;
  }
  const mine = ++asked;
  const [answer] = await Promise.all([get("incidents", [...query(period()), ["bins", barCount()], ["limit", 1]]), listed.refresh()]);
  if (mine === asked) drawBars(answer);
}

// Heights go by the square root, so that one alert still shows beside a flood.
function drawBars({ start, end, counts }) {
  const many = counts.anomaly.length;
  if ($("bars").children.length !== many) $("bars").replaceChildren(...counts.anomaly.map(() => Object.assign(el("button", ""), { type: "button" })));
  const [bars, width, part] = [[...$("bars").children], (end - start) / many, picked()];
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
  $("bar-times").replaceChildren(...timeLabels(ticks, Math.min((end - start) / 4, HOUR)).map((text) => el("span", "", text)));
  $("picked").hidden = !part;
  if (part) $("picked").textContent = `${moment(part[0])} to ${moment(part[1])} ✕`;
}

function row(incident, name) {
  const { id, series, kind, began, state, silenced } = incident;
  const mark = el("span", `mark ${kind}`, ...(incident.score ? [el("b", "", score(incident.score)), el("small", "", "score")] : [kind]));
  const notes = [moment(began), asLogged(incident), ...(silenced && state !== "firing" ? ["was silenced"] : [])];
  const side = el("span", "pills", ...silencedMark(silenced && state === "firing"), el("span", `pill ${state}`, state));
  return { key: id, href: linkToAlert(incident), title: series, parts: [mark, name, el("small", "", notes.join(" · ")), side] };
}

export function offerTimeline() {
  $("period").addEventListener("change", () => go({ period: $("period").value, from: null, to: null }));
  $("order").addEventListener("change", () => go({ order: $("order").value }));
  $("picked").addEventListener("click", () => go({ from: null, to: null }));
}
