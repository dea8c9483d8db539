// How good a series' published forecasts have been, and what its record has for the chart.

import { get } from "./api.js";
import { go, numberIn } from "./place.js";
import { isTimed, stepOf } from "./points.js";
import { $, el, setText } from "./util.js";
import { DAY, HOUR, count, length, number, percent } from "./words.js";

const FRESH_MS = 10000;

const ahead = (lead, step) => (step ? length(lead * step) : `${count(lead)} step${lead > 1 ? "s" : ""}`);

// It speaks of the furthest lead that has been scored, and of the better naive forecast.
export function inWords({ leads, step, season }) {
  const own = leads.findLast(({ mae }) => mae != null);
  if (!own) return "No forecast has met its value yet.";
  const days = Math.round((season * step) / DAY);
  const rivals = [[own.naive_skill, "the last value"], [own.seasonal_skill, `the same time ${days <= 1 ? "yesterday" : days <= 7 ? "last week" : "last year"}`]];
  const [[skill, rival] = []] = rivals.filter(([each]) => each != null).sort(([a], [b]) => a - b);
  const beside = own.mae && own.seasonal_naive_mae === 0 ? `, while ${rivals[1][1]} is exact` : rival ? `, ${count(Math.round(100 * Math.abs(skill)))}% ${skill >= 0 ? "better" : "worse"} than ${rival}` : "";
  return `Typically off by ${number(own.mae)} at ${ahead(own.lead, step)} ahead${beside}.`;
}

export function showAccuracy(accuracy) {
  $("accuracy").hidden = !accuracy.leads.length;
  setText($("accuracy-words"), inWords(accuracy));
  const line = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  const rows = accuracy.leads.map((own) => line("td", [ahead(own.lead, accuracy.step), count(own.count), ...[own.mae, own.naive_mae, own.seasonal_naive_mae, own.bias].map((each) => number(each)), percent(own.coverage)]));
  $("scorecard").replaceChildren(line("th", ["Ahead", "Scored", "Error", "Last value's", "Seasonal naive's", "Bias", "Coverage"]), ...rows);
}

export class Record {
  constructor(view) {
    Object.assign(this, { view, found: new Map(), question: "", asked: 0, offered: "", shown: null });
    $("as-published").addEventListener("change", ({ target }) => go({ lead: target.value || null }), { signal: view.signal });
  }

  get lead() {
    return this.view.model?.rule.record && numberIn("lead") >= 1 ? Math.round(numberIn("lead")) : null;
  }

  // Offers the first lead, the last, and those of an hour and a day if the horizon has them.
  offer() {
    const { model, latest } = this.view;
    const [horizon, step] = [latest.forecast.length, isTimed(latest) ? latest.step : null];
    const spans = step ? [HOUR, DAY].map((span) => Math.round(span / step)) : [];
    const leads = [...new Set([1, ...spans, this.lead, horizon])].filter((lead) => lead >= 1 && lead <= horizon).sort((a, b) => a - b);
    $("as-published").hidden = !model.rule.record;
    if (String([leads, step]) !== this.offered) $("as-published").replaceChildren(new Option("Reconstruction", ""), ...leads.map((lead) => new Option(`As published ${ahead(lead, step)} before`, lead)));
    this.offered = String([leads, step]);
    if (document.activeElement !== $("as-published")) $("as-published").value = this.lead ?? "";
  }

  async fetch([start, end], isLive) {
    const [{ series, latest }, { lead }] = [this.view, this];
    const question = String([lead, isLive || [start, end]]);
    if (!lead || (question === this.question && Date.now() - this.asked < FRESH_MS)) return;
    Object.assign(this, { question, asked: Date.now() });
    const record = await get("record", { series, lead, start: Math.max(start, isTimed(latest) ? -3e10 : 0), end });
    if (question !== this.question) return;
    const places = isTimed(latest) ? record.times : record.steps;
    this.found = new Map(places.map((x, k) => [Math.round(x / stepOf(latest)), { expected: record.forecast[k], lower: record.lower[k], upper: record.upper[k] }]));
    this.shown = ahead(record.lead, isTimed(latest) ? latest.step : null);
  }

  // Puts what was published in the place of the reconstruction.
  over(points) {
    const step = stepOf(this.view.latest);
    return this.lead ? points.map((point) => (point.length ? point : { ...point, expected: null, lower: null, upper: null, ...this.found.get(Math.round(point.x / step)) })) : points;
  }
}
