// The part of a series that its chart shows: which range that is, fetching it, and the controls that move it.

import { get } from "./api.js";
import { drawSeries, drawStrip } from "./charts.js";
import { KEYS, MOVES, zoomed } from "./gestures.js";
import { OpenTime } from "./open_time.js";
import { spansFor } from "./outlook.js";
import { go, numberIn, place } from "./place.js";
import { ahead, isTimed, originOf, rangeOfSteps, stepOf } from "./points.js";
import { $, clamp } from "./util.js";
import { DAY, count, fromField, moment, perTime, toField } from "./words.js";

const FEWEST_STEPS = 8;
const STRIP_POINTS = 400;
// What has been fetched is fetched again after this long, since a load or an erasure may have changed it.
const FRESH_MS = 10000;

export class Window {
  // `view` has the `series`, its `latest` forecast, its live `past`, its `outlook` and any `incident`.
  constructor(view) {
    Object.assign(this, { view, dragged: null, fetched: [], all: [], held: null, asked: 0, stripAsked: 0, rangeAsked: 0, axis: new OpenTime() });
    const on = (id, event, action) => $(id).addEventListener(event, action, { signal: view.signal });
    on("ranges", "click", ({ target }) => target.matches("button") && this.choose(target.value));
    on("moves", "click", ({ target }) => target.matches("button") && this.move(target.value));
    on("chart", "keydown", (event) => KEYS[event.key] && !event.ctrlKey && !event.metaKey && !event.altKey && this.move(KEYS[event.key]));
    on("picker", "submit", (event) => {
      event.preventDefault();
      const read = isTimed(view.latest) ? fromField : Number;
      this.commit([read($("from").value), read($("to").value)].sort((a, b) => a - b));
      $("picking").open = false;
    });
    on("picking", "toggle", () => $("picking").open && this.fillPicker());
  }

  // The range that the address or an incident asks for; null for the last steps, live.
  get wanted() {
    const { latest, incident } = this.view;
    const [from, to, last] = ["from", "to", "last"].map(numberIn);
    if (from != null && from < to) return this.bounded([from, to]);
    if (!(last > 0)) return incident?.range(latest) ?? null;
    const origin = originOf(latest);
    return this.bounded([origin - last, Math.min(ahead(latest, latest).at(-1).x, origin + last / 4)]);
  }

  range() {
    const { latest, past } = this.view;
    return this.dragged ?? this.wanted ?? [past[0]?.x ?? originOf(latest), ahead(latest, latest).at(-1).x];
  }

  // It is at least a few steps wide, and never wholly outside what is held or can be forecast.
  bounded(range) {
    const { latest, incident } = this.view;
    const step = stepOf(latest);
    const earliest = Math.min(this.held?.[0] ?? range[0], incident?.range(latest)?.[0] ?? Infinity);
    const [first, last] = [earliest, originOf(latest) + (isTimed(latest) ? DAY * spansFor(step).at(-1) : 500)].map((time) => this.axis.to(time));
    return this.axis.within(range, ([from, to]) => {
      const half = clamp((to - from) / 2, (FEWEST_STEPS * step) / 2, Math.max(last - first, FEWEST_STEPS * step));
      const middle = clamp((from + to) / 2, first - half / 2, last);
      return [middle - half, middle + half];
    });
  }

  move(name) {
    this.commit(this.axis.within(this.range(), MOVES[name]));
  }

  // The series has another model or another past, so nothing that has been fetched holds.
  forget() {
    this.stripAsked = this.rangeAsked = 0;
  }

  preview(range) {
    this.dragged = this.bounded(range);
    this.draw();
  }

  commit(range) {
    const digits = stepOf(this.view.latest) < 1 ? 3 : 0;
    const [from, to] = this.bounded(range).map((x) => Number(x.toFixed(digits)));
    go({ from, to, last: null });
    this.dragged = null;
    this.draw();
  }

  choose(value) {
    if (value === "all") this.commit(this.axis.within([this.held?.[0] ?? this.range()[0], ahead(this.view.latest, this.view.latest).at(-1).x], (range) => zoomed(range, 1.01)));
    else if (value === "ahead") this.view.outlook.show();
    else go({ from: null, to: null, last: value, alert: null, kind: null, since: null });
  }

  fillPicker() {
    const timed = isTimed(this.view.latest);
    ["from", "to"].forEach((id, k) => {
      $(id).type = timed ? "datetime-local" : "number";
      $(id).value = timed ? toField(this.range()[k]) : Math.round(this.range()[k]);
    });
    $("zone").textContent = timed ? `Times are in ${Intl.DateTimeFormat().resolvedOptions().timeZone}.` : "These are step numbers.";
  }

  // A range that lies wholly in the past is fetched only if it `isNew`, or now and then.
  async fetch(isNew) {
    const { series, latest, signal } = this.view;
    if (!latest) return;
    if (Date.now() - this.stripAsked > FRESH_MS || this.all.length < STRIP_POINTS / 2) {
      this.stripAsked = Date.now();
      const whole = await get("history", { series, end: Number.MAX_SAFE_INTEGER, points: STRIP_POINTS, sessions: true });
      this.axis = new OpenTime(whole.sessions);
      [this.all, this.held] = [rangeOfSteps(whole, this.axis), whole.held];
    }
    const range = this.wanted;
    if (range && (isNew || String(range) !== this.fetchedRange || range[1] > this.fetchedOrigin || Date.now() - this.rangeAsked > FRESH_MS)) {
      const [mine, [start, end]] = [++this.asked, this.axis.within(range, (places) => zoomed(places, 1.2))];
      this.rangeAsked = Date.now();
      this.view.outlook.reach(range[1] - originOf(latest));
      const found = await get("history", { series, start, end, points: clamp(Math.round(1.5 * $("chart").clientWidth), 600, 2500) });
      if (mine !== this.asked) return;
      Object.assign(this, { fetched: rangeOfSteps(found, this.axis), fetchedRange: String(range), fetchedOrigin: originOf(latest) });
    }
    if (this.view.record.lead) {
      if (!signal.aborted) this.draw();
      await this.view.record.fetch(this.range(), !range);
    }
    if (!signal.aborted) this.draw();
  }

  // Returns the points of the past. Those of the strip stand in where nothing finer has been fetched.
  behind(isLive) {
    const { past, latest, incident } = this.view;
    const fine = isLive ? past.filter(({ n }) => n <= latest.n) : this.fetched;
    const [first, last] = fine.length ? [fine[0].x, fine.at(-1).x] : [Infinity, Infinity];
    const isComplete = !this.dragged && (isLive || this.fetchedRange === String(this.wanted));
    const points = isComplete ? fine : [...this.all.filter(({ x }) => x < first), ...fine, ...this.all.filter(({ x }) => x > last)];
    return this.view.record.lead ? this.view.record.over(points) : (incident?.over(points, latest) ?? points);
  }

  draw() {
    const { latest, outlook, incident, signal } = this.view;
    if (!latest || signal.aborted) return;
    const [range, isLive, origin, timed] = [this.range(), !this.wanted, originOf(latest), isTimed(latest)];
    const near = latest.n ? ahead(latest, latest) : ahead(latest, latest).map(({ x }) => ({ x }));
    const far = outlook.points(latest).filter(({ x }) => x > near.at(-1).x);
    const past = this.behind(isLive).filter(({ x }) => x < near[0].x);
    const levels = Object.keys(latest.limits);
    const showsOutlook = range[1] > near.at(-1).x;
    const last = past.at(-1);
    if (last && !last.length && origin - last.x < stepOf(latest) / 2) past[past.length - 1] = { ...last, forecast: last.value, limits: levels.map(() => [last.value, last.value]) };
    const points = [...past, ...(range[1] > origin ? near : []), ...(showsOutlook ? far : [])];
    const inside = points.filter(({ x }) => range[0] <= x && x <= range[1]);
    const thresholds = outlook.thresholdsNear(inside, showsOutlook);
    const shaded = incident?.extent(latest);
    const [{ axis }, rule] = [this, this.view.model?.rule];
    drawSeries({ points, range, levels, timed, axis, step: stepOf(latest), target: this, period: rule?.circular, unit: perTime(rule?.counter, latest), thresholds, shaded, hint: this.hint(inside, isLive) });
    drawStrip({ points: [...this.all.filter(({ x }) => x < near[0].x), ...near, ...far], range, timed, axis, target: this });
    this.showControls(range, isLive, inside, thresholds);
  }

  hint(inside, isLive) {
    if (!inside.some(({ value, forecast }) => value != null || forecast != null)) return "Nothing is held for this range.";
    const { lead, shown } = this.view.record;
    if (inside.some(({ expected }) => expected != null)) return lead ? `The dashed forecast and its limits are as they were published ${shown} before.` : "Limits are as they were published.";
    if (inside.some(({ length }) => length)) return "Each point is a mean of several steps.";
    if (lead) return "The record has nothing for this range.";
    return `Past limits are the present model's: a reconstruction, not what was published. ${this.axis.sessions.length ? "Closed time is skipped. " : ""}${isLive ? "Drag to zoom." : ""}`;
  }

  showControls(range, isLive, inside, thresholds) {
    const { latest } = this.view;
    const [timed, step] = [isTimed(latest), stepOf(latest)];
    for (const button of $("ranges").children) {
      button.hidden = Number(button.value) > 0 && (!timed || Number(button.value) < FEWEST_STEPS * step);
      button.ariaPressed = button.value ? !place().has("from") && button.value === place().get("last") : isLive;
    }
    const fineness = Math.max(step, (range[1] - range[0]) / 60);
    $("shown").textContent = range.map((x) => (timed ? moment(x, fineness) : count(Math.round(x)))).join(" – ");
    $("key-extremes").hidden = !inside.some(({ length }) => length);
    $("key-outside").hidden = !inside.some(({ upper }) => upper != null);
    $("key-threshold").hidden = !thresholds.length;
    const values = inside.flatMap(({ value, low, high }) => (value == null ? [] : [low ?? value, high ?? value]));
    Object.assign($("chart").dataset, { origin: latest.n, lowest: Math.min(...values), highest: Math.max(...values) });
    $("chart").ariaLabel = `The series from ${$("shown").textContent}. The arrow keys move it, and + and - zoom.`;
  }
}
