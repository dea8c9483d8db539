// One series, live.

import { events, get } from "./api.js";
import { drawCorrelogram, drawFan } from "./charts.js";
import { Outlook } from "./outlook.js";
import { $, definitions, el, moment, number, pause, percent, widest } from "./util.js";

const REFRESH_SECONDS = 3;
let following = new AbortController();

export function showEmpty(title, text) {
  $("detail").hidden = true;
  $("empty").hidden = false;
  $("empty-title").textContent = title;
  $("empty-text").textContent = text;
}

export function follow(series) {
  following.abort();
  following = new AbortController();
  if (series != null) new View(series, following.signal).run();
}

class View {
  constructor(series, signal) {
    Object.assign(this, { series, signal, past: [], latest: null, model: null, drawing: false, outlook: new Outlook(series, signal) });
  }

  async run() {
    this.keepRefreshing();
    while (!this.signal.aborted) {
      try {
        for await (const [kind, message] of events(this.series, this.signal)) {
          if (kind === "forecast") await this.take(message);
          else await this.refresh();
        }
      } catch {
        // The header shows that the daemon is away.
      }
      await pause(1);
    }
  }

  async keepRefreshing() {
    for (; !this.signal.aborted; await pause(REFRESH_SECONDS)) await this.refresh();
  }

  get steps() {
    return Math.min(2000, Math.max(120, 6 * (this.latest?.forecast.length ?? 0)));
  }

  // The next step is drawn against the limits that were published for it. Anything else is read afresh.
  async take(message) {
    if (this.latest?.status === "warming" && message.status !== "warming") this.past = []; // The first model.
    const [before, last] = [this.latest, this.past.at(-1)];
    const point = { n: message.n, time: message.time, value: message.value };
    this.latest = message;
    if (last?.n === message.n && before?.seq + 1 === message.seq && last.value !== message.value) {
      last.value = message.value;
    } else if (last?.n === message.n - 1 && before?.n === last.n && before.step === message.step) {
      const limits = before.limits[widest(before.limits)];
      this.past = [...this.past.slice(1 - this.steps), { ...point, lower: limits?.lower[0], upper: limits?.upper[0] }];
    } else if (!last || last.n <= message.n || message.seq <= before.seq || message.n < before.n) {
      this.past = points(await get("history", { series: this.series, steps: this.steps }));
    }
    if (!this.drawing) requestAnimationFrame(() => this.draw());
    this.drawing = true;
  }

  draw() {
    this.drawing = false;
    if (this.signal.aborted || !this.latest) return;
    const { latest } = this;
    const level = widest(latest.limits);
    const limits = latest.limits[level];
    this.reveal();
    $("status").className = `pill ${latest.status}`;
    $("status").textContent = latest.status;
    $("origin").textContent = `step ${number(latest.n)}${latest.time == null ? "" : ` · ${moment(latest.time)}`}`;
    $("levels").textContent = `${Object.keys(latest.limits).join(", ")}% limits`;
    definitions($("figures"), [
      ["Last value", number(latest.value)],
      ["Its anomaly score", latest.score == null ? "–" : number(Number(latest.score.toPrecision(2)))],
      ["Next forecast", number(latest.forecast[0])],
      ...(limits ? [[`Its ${level}% limits`, `${number(limits.lower[0])} – ${number(limits.upper[0])}`]] : []),
      ...(limits ? [[`Recent coverage (aim ${level}%)`, percent(this.model?.coverage)]] : []),
    ]);
    drawFan(this.past.filter((point) => point.n <= latest.n), latest);
  }

  reveal() {
    $("empty").hidden = true;
    $("detail").hidden = false;
    $("name").textContent = this.series;
  }

  async refresh() {
    const query = { series: this.series };
    try {
      const [model, alerts, history] = await Promise.all([get("model", query), get("alerts", { ...query, limit: 20 }), get("history", query)]);
      if (this.signal.aborted) return;
      this.model = model;
      this.reveal();
      showModel(model);
      showAlerts(alerts);
      this.outlook.update(model);
      drawCorrelogram(history.residual_acf ?? [], history.acf_band ?? 0);
      this.draw();
    } catch (error) {
      if (error.status !== 404 || this.signal.aborted) return;
      Object.assign(this, { latest: null, past: [] });
      showEmpty("No such series", `Nothing is known of “${this.series}”. It will appear here with its first observation.`);
    }
  }
}

function points({ first, times, values, limits }) {
  const band = limits[widest(limits)];
  return values.map((value, k) => ({ n: first + k, time: times?.[k], value, lower: band?.lower[k], upper: band?.upper[k] }));
}

function showModel({ model, equation, others, diagnostics, version, status, rule }) {
  const notes = [`version ${version}`];
  if (diagnostics?.n) notes.push(`fitted to ${number(diagnostics.n)} values`);
  if (diagnostics?.ljung_box_p != null) notes.push(`Ljung-Box p = ${diagnostics.ljung_box_p.toFixed(3)}`);
  const blend = [...others.map((other) => other.model), "exponential smoothing"].join(", ");
  const role =
    status === "warming" ? "Exponential smoothing forecasts until there is enough to fit a model."
    : status === "degraded" ? "Exponential smoothing forecasts for now: no model does as well."
    : rule.group ? `Forecast jointly with its group: ${rule.group.series.join(", ")}.`
    : rule.inputs.length ? `Driven by ${rule.inputs.map((input) => input.series).join(", ")}; where an input is not yet known, its own forecast stands in and the limits widen.`
    : rule.model === "auto" ? `Blended by recent errors with ${blend}.` : "";
  $("model").replaceChildren(el("p", "", el("b", "", model)), el("p", "equation", equation), el("p", "note", notes.join(" · ")), el("p", "note", role));
}

function showAlerts({ firing, recent }) {
  const text = firing.map((alert) => alert.kind + alert.summary + alert.silenced).join();
  if ($("firing").dataset.text !== text) {
    $("firing").dataset.text = text;
    $("firing").replaceChildren(...firing.map((alert) => el("li", "", el("b", "firing", alert.kind), ` ${alert.summary}${alert.silenced ? " (silenced)" : ""}`)));
  }
  const item = (alert) =>
    el("li", "", el("b", alert.state, `${alert.kind} ${alert.state}`), ` ${alert.summary}`, el("small", "", alert.time == null ? `message ${alert.seq}` : moment(alert.time)));
  $("recent").replaceChildren(...(recent.length ? recent.map(item) : [el("li", "note", "None in the log.")]));
}
