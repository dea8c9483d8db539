// A series' outlook, with its threshold. It takes a worker's time, so it is asked for seldom.

import { get } from "./api.js";
import { drawOutlook } from "./charts.js";
import { $, moment, number, widest } from "./util.js";

const RENEW_MS = 30000;
const PATIENCE_MS = 30000;
const UNTIMED_SPAN = "500 steps";
const OFFERED_SPANS = $("span").options.length;

export class Outlook {
  constructor(series, signal) {
    Object.assign(this, { series, signal, model: null, shown: null, asked: 0, requests: 0 });
    $("outlook").hidden = true;
    $("verdict").textContent = "Looking ahead…";
    $("asking").addEventListener("change", () => this.ask(), { signal });
    $("asking").addEventListener("submit", (event) => event.preventDefault(), { signal });
  }

  // Takes the series' description, whose rule gives the first span and threshold.
  update(model) {
    const isNew = !this.model;
    const isDue = model.n !== this.shown?.n && (Date.now() - this.asked > RENEW_MS || model.version !== this.shown?.version);
    this.model = model;
    if (isNew) prefill(model);
    $("asking").hidden = !isTimed(model);
    if (isNew || isDue) this.ask();
  }

  async ask() {
    const { series, model } = this;
    if (!model) return;
    const request = ++this.requests;
    const threshold = isTimed(model) && $("threshold").value;
    const query = { series, span: isTimed(model) ? $("span").value : UNTIMED_SPAN, ...(threshold ? { threshold } : {}) };
    Object.assign(this, { asked: Date.now(), shown: model });
    const isWanted = () => request === this.requests && !this.signal.aborted;
    try {
      const [{ outlook }, past] = await Promise.all([get("outlook", query, PATIENCE_MS), get("history", { series, steps: 2000 })]);
      if (!isWanted()) return;
      $("outlook").hidden = false;
      $("outlook").ariaLabel = $("verdict").textContent = verdict(outlook);
      drawOutlook(past, outlook);
    } catch (error) {
      if (!isWanted()) return;
      $("outlook").hidden = true;
      $("verdict").textContent = `No outlook: ${error.message}.`;
    }
  }
}

const isTimed = (model) => model.step != null && model.time != null;

function prefill({ rule, step }) {
  const days = Math.ceil(Math.max((1.5 * (rule.breach_within ?? 0)) / 86400, (12 * (step ?? 0)) / 86400));
  const span = days > 7 || rule.breach_within ? `${Math.min(days, 7300)}d` : "7d";
  $("span").length = OFFERED_SPANS;
  if (![...$("span").options].some((option) => option.value === span)) $("span").add(new Option(span));
  $("span").value = span;
  $("threshold").value = rule.breach_above ?? rule.breach_below ?? "";
}

function verdict({ forecast, limits, breach }) {
  const band = limits[widest(limits)];
  if (!breach) return `It ends the span at ${number(forecast.at(-1))}${band ? ` (${number(band.lower.at(-1))} to ${number(band.upper.at(-1))})` : ""}.`;
  const threshold = number(breach.threshold);
  if (breach.at == null) {
    const [side, verb] = breach.direction === "above" ? ["below", "rise"] : ["above", "fall"];
    return `It is ${side} ${threshold}, and is not forecast to ${verb} to it within the span${breach.earliest == null ? "" : `, but may from ${moment(breach.earliest)}`}.`;
  }
  const latest = breach.latest == null ? "after the span" : moment(breach.latest);
  return `It ${breach.direction === "above" ? "rises" : "falls"} to ${threshold} on ${moment(breach.at)}${breach.earliest == null ? "" : `: at the earliest ${moment(breach.earliest)}, at the latest ${latest}`}.`;
}
