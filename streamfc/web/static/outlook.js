// A series' outlook, with its threshold. It takes a worker's time, so it is asked for seldom.

import { get } from "./api.js";
import { ahead, isTimed, originOf } from "./points.js";
import { $, widest } from "./util.js";
import { DAY, exact, length, moment, number } from "./words.js";

const RENEW_MS = 30000;
const PATIENCE_MS = 30000;
const UNTIMED_SPAN = "500 steps";
const OFFERED_SPANS = [1, 7, 30, 90, 365];

export class Outlook {
  constructor(view) {
    Object.assign(this, { view, model: null, shown: null, answer: null, wasMissed: false, asked: 0, requests: 0 });
    const { signal } = view;
    $("verdict").textContent = "Looking ahead…";
    $("show-outlook").hidden = false;
    $("asking").addEventListener("change", () => this.ask(), { signal });
    $("asking").addEventListener("submit", (event) => event.preventDefault(), { signal });
    $("show-outlook").addEventListener("click", () => this.show(), { signal });
  }

  // Takes the series' description, whose rule gives the first span and threshold.
  update(model) {
    const isNew = !this.model;
    const isOutdated = this.wasMissed || model.n !== this.shown?.n;
    const isDue = isOutdated && (Date.now() - this.asked > RENEW_MS || model.version !== this.shown?.version);
    this.model = model;
    if (isNew) prefill(model);
    $("asking").hidden = !isTimed(model);
    if (isNew || isDue) this.ask();
  }

  // The chart has been moved this far beyond the origin, which may call for a longer span.
  reach(seconds) {
    if (!this.model || !isTimed(this.model) || seconds <= 1.05 * DAY * $("span").value) return;
    const spans = [...$("span").options].map(({ value }) => Number(value));
    const span = spans.find((days) => days * DAY >= seconds) ?? spans.at(-1);
    if (span === Number($("span").value)) return;
    $("span").value = span;
    this.ask();
  }

  // Moves the chart to the outlook, with as much of the past.
  show() {
    const { latest, window } = this.view;
    const [origin, span] = [originOf(latest), isTimed(latest) ? DAY * $("span").value : parseInt(UNTIMED_SPAN)];
    window.commit([Math.max(origin - span, window.held?.[0] ?? -Infinity), origin + span]);
    $("chart").scrollIntoView({ block: "nearest" });
  }

  points(latest) {
    return this.answer && (this.answer.times != null) === isTimed(latest) ? ahead(this.answer, latest) : [];
  }

  // Returns the threshold, unless drawing it would flatten these points. With the outlook, it may be further off.
  thresholdNear(points, withOutlook) {
    const threshold = this.answer?.breach?.threshold ?? this.model?.rule.breach_above ?? this.model?.rule.breach_below;
    const values = points.flatMap(({ value, forecast }) => value ?? forecast ?? []);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const room = (high - low) * (withOutlook ? 3 : 0.5);
    return threshold != null && low - room <= threshold && threshold <= high + room ? threshold : null;
  }

  async ask() {
    const { model, view } = this;
    if (!model) return;
    const request = ++this.requests;
    const threshold = isTimed(model) && $("threshold").value;
    const query = { series: view.series, span: isTimed(model) ? `${$("span").value}d` : UNTIMED_SPAN, ...(threshold ? { threshold } : {}) };
    Object.assign(this, { asked: Date.now(), shown: model, wasMissed: false });
    const { outlook, error } = await get("outlook", query, PATIENCE_MS).catch((error) => ({ error }));
    if (request !== this.requests || view.signal.aborted) return;
    this.answer = outlook;
    this.wasMissed = Boolean(error) && error.status !== 400; // The question was sound, so a later try may do.
    $("verdict").textContent = error ? trouble(error, this.wasMissed) : verdict(outlook, model.step);
    $("show-outlook").hidden = !outlook;
    view.window.draw();
  }
}

function prefill({ rule, step }) {
  const days = Math.ceil(Math.max((1.5 * (rule.breach_within ?? 0)) / DAY, (12 * (step ?? 0)) / DAY));
  const span = days > 7 || rule.breach_within ? Math.min(days, 7300) : 7;
  const spans = [...new Set([...OFFERED_SPANS, span])].sort((a, b) => a - b);
  $("span").replaceChildren(...spans.map((each) => new Option(length(each * DAY), each)));
  $("span").value = span;
  $("threshold").value = rule.breach_above ?? rule.breach_below ?? "";
}

function trouble({ status, message }, willRetry) {
  const reason = status ? message : "the daemon did not answer";
  return willRetry ? `No outlook yet: ${reason}. It will be asked for again within a minute.` : `No outlook: ${reason}.`;
}

function verdict({ forecast, limits, breach }, step) {
  const band = limits[widest(limits)];
  const [lower, upper] = [band?.lower.at(-1), band?.upper.at(-1)];
  const shown = (value) => number(value, (upper - lower) / 2);
  if (!breach) return `It ends the span at ${shown(forecast.at(-1))}${band ? ` (${shown(lower)} to ${shown(upper)})` : ""}.`;
  const threshold = Math.abs(breach.threshold) < 1e6 ? exact(breach.threshold) : number(breach.threshold);
  const when = (time) => moment(time, Math.max(step, 60));
  if (breach.already) return `It is already at or ${breach.direction} ${threshold}.`;
  if (breach.at == null) {
    const [side, verb] = breach.direction === "above" ? ["below", "rise"] : ["above", "fall"];
    return `It is ${side} ${threshold}, and is not forecast to ${verb} to it within the span${breach.earliest == null ? "" : `, but may from ${when(breach.earliest)}`}.`;
  }
  const latest = breach.latest == null ? "after the span" : when(breach.latest);
  return `It ${breach.direction === "above" ? "rises" : "falls"} to ${threshold} on ${when(breach.at)}${breach.earliest == null ? "" : `: at the earliest ${when(breach.earliest)}, at the latest ${latest}`}.`;
}
