// A series' outlook, with its threshold. It takes a worker's time, so it is asked for seldom.

import { get } from "./api.js";
import { go, numberIn, place } from "./place.js";
import { ahead, isTimed, originOf } from "./points.js";
import { $, setText, widest } from "./util.js";
import { DAY, exact, length, moment, number, perTime } from "./words.js";

const RENEW_MS = 30000;
const GROWTH = 1.1; // A history that has grown this much, as by a load, is asked about at once.
const PATIENCE_MS = 30000;
const UNTIMED_SPAN = "500 steps";
const SPANS = [1, 7, 30, 90, 365, 730, 1825, 3650, 7300];

// The spans on offer, in days: from two steps, up to a year or a thousand steps.
export function spansFor(step) {
  const suited = SPANS.filter((days) => days * DAY >= 2 * step && days * DAY <= Math.max(365 * DAY, 1000 * step));
  return suited.length ? suited : SPANS.slice(-1);
}

export class Outlook {
  constructor(view) {
    Object.assign(this, { view, model: null, shown: null, question: null, answers: [], wasMissed: false, asked: 0, requests: 0 });
    const { signal } = view;
    $("verdict").textContent = "Looking ahead…";
    $("show-outlook").hidden = false;
    $("asking").addEventListener("change", ({ target }) => go({ [target.name]: target.value || "none" }, true), { signal });
    $("asking").addEventListener("submit", (event) => event.preventDefault(), { signal });
    $("show-outlook").addEventListener("click", () => this.show(), { signal });
  }

  // The address says what is asked, and otherwise the rule does. A rule with two thresholds has two boxes.
  get wanted() {
    const { rule, step } = this.model;
    const [hasBoth, usual] = [rule.breach_above != null && rule.breach_below != null, usualSpan(rule, step)];
    const typed = (key, otherwise) => (place().has(key) ? numberIn(key) : otherwise);
    const span = numberIn("span") > 0 ? Math.min(numberIn("span"), SPANS.at(-1)) : usual;
    const spans = [...new Set([...spansFor(step), usual, span])].sort((a, b) => a - b);
    return { span, spans, hasBoth, threshold: typed("threshold", rule.breach_above ?? rule.breach_below), lower: hasBoth ? typed("lower", rule.breach_below) : null };
  }

  // Takes the series' description; or with none, notes that the address has changed.
  update(model = this.model) {
    if (!(this.model = model)) return;
    const { wanted, shown } = this;
    const question = JSON.stringify([wanted, isTimed(model)]);
    if (question !== this.question) fill(wanted);
    $("asking").hidden = !isTimed(model);
    const hasChanged = question !== this.question || model.version !== shown.version || model.n < shown.n || model.n > GROWTH * shown.n;
    this.question = question;
    if (hasChanged || ((this.wasMissed || model.n !== shown.n) && Date.now() - this.asked > RENEW_MS)) this.ask();
  }

  // The chart has been moved this far beyond the origin, which may call for a longer span.
  reach(seconds) {
    if (!this.model || !isTimed(this.model) || seconds <= 1.05 * DAY * this.wanted.span) return;
    const { span, spans } = this.wanted;
    const longer = spans.find((days) => days * DAY >= seconds) ?? spans.at(-1);
    if (longer !== span) go({ span: longer }, true);
  }

  // Moves the chart to the outlook, with as much of the past.
  show() {
    const { latest, window } = this.view;
    const [origin, span] = [originOf(latest), isTimed(latest) ? DAY * $("span").value : parseInt(UNTIMED_SPAN)];
    window.commit([Math.max(origin - span, window.held?.[0] ?? -Infinity), origin + span]);
    $("chart").scrollIntoView({ block: "nearest" });
  }

  points(latest) {
    const [answer] = this.answers;
    return answer && (answer.times != null) === isTimed(latest) ? ahead(answer, latest) : [];
  }

  // Returns the thresholds, but none that would flatten these points. With the outlook, they may be further off.
  thresholdsNear(points, withOutlook) {
    const values = points.flatMap(({ value, forecast }) => value ?? forecast ?? []);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const room = (high - low) * (withOutlook ? 3 : 0.5);
    return (this.model ? [this.wanted.threshold, this.wanted.lower] : []).filter((each) => each != null && low - room <= each && each <= high + room);
  }

  async ask() {
    const { model, view } = this;
    const [request, { span, hasBoth, threshold, lower }] = [++this.requests, this.wanted];
    const crossings = [{ threshold, ...(hasBoth ? { direction: "above" } : {}) }, { threshold: lower, direction: "below" }].filter((each) => isTimed(model) && each.threshold != null);
    const query = { series: view.series, span: isTimed(model) ? `${span}d` : UNTIMED_SPAN };
    Object.assign(this, { asked: Date.now(), shown: model, wasMissed: false });
    let [answers, error] = [[], null];
    try {
      for (const crossing of crossings.length ? crossings : [{}]) answers.push((await get("outlook", { ...query, ...crossing }, PATIENCE_MS)).outlook);
    } catch (refusal) {
      [answers, error] = [[], refusal];
    }
    if (request !== this.requests || view.signal.aborted) return;
    this.answers = answers;
    this.wasMissed = Boolean(error) && error.status !== 400; // The question was sound, so a later try may do.
    const soonest = ({ breach }) => breach?.at ?? 1e12 + (breach?.earliest ?? 1e12);
    const verdicts = answers.toSorted((a, b) => soonest(a) - soonest(b)).map((answer) => verdict(answer, model) + chance(answer));
    if (answers[0]?.peak) verdicts.push(peak(answers[0], model));
    setText($("verdict"), error ? trouble(error, this.wasMissed) : verdicts.join(" "));
    $("show-outlook").hidden = !answers.length;
    view.window.draw();
  }
}

function usualSpan(rule, step) {
  if (rule.breach_within) return Math.min(Math.ceil(Math.max(1.5 * rule.breach_within, 12 * step) / DAY), SPANS.at(-1));
  return SPANS.find((days) => days >= 7 && days * DAY >= 11.9 * step) ?? SPANS.at(-1);
}

function fill({ span, spans, hasBoth, threshold, lower }) {
  $("span").replaceChildren(...spans.map((each) => new Option(length(each * DAY), each)));
  $("span").value = span;
  $("threshold-title").textContent = hasBoth ? "Upper threshold" : "Threshold";
  $("lower").parentNode.hidden = !hasBoth;
  for (const [id, value] of Object.entries({ threshold, lower })) if ($(id).valueAsNumber !== value) $(id).value = value ?? "";
}

function trouble({ status, message }, willRetry) {
  const reason = status ? message : "the daemon did not answer";
  return willRetry ? `No outlook yet: ${reason}. It will be asked for again within a minute.` : `No outlook: ${reason}.`;
}

function verdict({ forecast, limits, breach }, model) {
  const [it, unit] = [model.rule.counter ? "Its rate" : "It", perTime(model.rule.counter, model)];
  const band = limits[widest(limits)];
  const [lower, upper] = [band?.lower.at(-1), band?.upper.at(-1)];
  const shown = (value) => number(value, (upper - lower) / 2);
  if (!breach) return `${it} ends the span at ${shown(forecast.at(-1))}${unit}${band ? ` (${shown(lower)} to ${shown(upper)})` : ""}.`;
  const threshold = `${Math.abs(breach.threshold) < 1e15 ? exact(breach.threshold) : breach.threshold}${unit}`;
  const when = (time) => moment(time, Math.max(model.step, 60));
  if (breach.already) return `${it} is already at or ${breach.direction} ${threshold}.`;
  if (breach.at == null) {
    const [side, verb] = breach.direction === "above" ? ["below", "rise"] : ["above", "fall"];
    return `${it} is ${side} ${threshold}, and is not forecast to ${verb} to it within the span${breach.earliest == null ? "" : `, but may from ${when(breach.earliest)}`}.`;
  }
  const latest = breach.latest == null ? "after the span" : when(breach.latest);
  return `${it} ${breach.direction === "above" ? "rises" : "falls"} to ${threshold} on ${when(breach.at)}${breach.earliest == null ? "" : `: at the earliest ${when(breach.earliest)}, at the latest ${latest}`}.`;
}

function chance({ breach }) {
  if (breach?.probability == null || breach.already) return "";
  const share = breach.probability < 0.01 ? "under 1%" : breach.probability > 0.99 ? "over 99%" : `${Math.round(100 * breach.probability)}%`;
  return ` The chance that it gets there at some time in the span is ${share}.`;
}

function peak({ peak: { value, time, lead, limits } }, model) {
  const band = limits[widest(limits)];
  const shown = (each) => number(each, (band?.upper - band?.lower) / 2);
  const when = time == null ? `step ${lead} of the span` : moment(time, Math.max(model.step, 60));
  return `Its peak will be about ${shown(value)}${band ? ` (${shown(band.lower)} to ${shown(band.upper)})` : ""}, most likely near ${when}.`;
}
