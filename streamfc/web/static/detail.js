// One series' page, live.

import { events, get } from "./api.js";
import { drawCorrelogram } from "./charts.js";
import { Incident, namedAlert } from "./incident.js";
import { Outlook } from "./outlook.js";
import { linkTo, linkToAlert } from "./place.js";
import { isTimed, lastSteps, originOf } from "./points.js";
import { $, definitions, el, nameOf, pause, showLinks, widest } from "./util.js";
import { Window } from "./window.js";
import { count, moment, number, percent, score } from "./words.js";

const REFRESH_SECONDS = 3;
let view = null;

export function showEmpty(title, text) {
  $("detail").hidden = true;
  $("empty").hidden = false;
  $("empty-title").textContent = title;
  $("empty-text").textContent = text;
}

// Shows this series, or none, as the address now has it.
export function follow(series) {
  if (view?.series !== series) {
    view?.stop();
    view = series == null ? null : new View(series);
    $("detail").hidden = true;
    view?.run();
    if (view) for (const scroller of [window, $("main")]) scroller.scrollTo(0, 0);
  }
  view?.navigate();
}

class View {
  constructor(series) {
    const following = new AbortController();
    Object.assign(this, { series, signal: following.signal, stop: () => following.abort(), past: [], latest: null, model: null, firing: [], incident: null, drawing: false });
    Object.assign(this, { outlook: new Outlook(this), window: new Window(this) });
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
    for (; !this.signal.aborted; await pause(REFRESH_SECONDS)) if (!document.hidden || !this.model) await this.refresh();
  }

  // The address has changed.
  async navigate() {
    const query = namedAlert();
    if (JSON.stringify(query) !== JSON.stringify(this.incident?.query ?? null)) this.incident = query && new Incident(query);
    try {
      if (this.incident && !this.incident.alert) await this.incident.refresh();
      this.draw();
      await this.window.fetch(true);
    } catch {
      // The next refresh tries again.
    }
  }

  get steps() {
    return Math.min(2000, Math.max(120, 6 * (this.latest?.forecast.length ?? 0)));
  }

  // The next step is drawn against the limits that were published for it. Anything else is read afresh.
  async take(message) {
    if (this.latest?.status === "warming" && message.status !== "warming") this.past = []; // The first model.
    const [before, last] = [this.latest, this.past.at(-1)];
    const point = { n: message.n, x: originOf(message), value: message.value };
    this.latest = message;
    if (last?.n === message.n && before?.seq + 1 === message.seq && last.value !== message.value) {
      last.value = message.value;
    } else if (last?.n === message.n - 1 && before?.n === last.n && before.step === message.step) {
      const limits = before.limits[widest(before.limits)];
      this.past = [...this.past.slice(1 - this.steps), { ...point, lower: limits?.lower[0], upper: limits?.upper[0] }];
    } else if (!last || last.n <= message.n || message.seq <= before.seq || message.n < before.n) {
      this.past = lastSteps(await get("history", { series: this.series, steps: this.steps }));
    }
    if (!before) await this.navigate();
    if (!this.drawing) requestAnimationFrame(() => this.draw());
    this.drawing = true;
  }

  draw() {
    this.drawing = false;
    if (this.signal.aborted || !this.latest) return;
    const { latest, model } = this;
    const level = widest(latest.limits);
    const limits = latest.limits[level];
    const shown = (value) => number(value, limits?.upper[0] - latest.forecast[0]);
    this.reveal();
    $("status").className = `pill ${latest.status}`;
    $("status").textContent = latest.status;
    $("origin").textContent = isTimed(latest)
      ? [model?.step_in_words, `last ${moment(latest.time, latest.step)}`].filter(Boolean).join(" · ")
      : `${count(latest.n)} ${latest.n === 1 ? "step" : "steps"}${latest.time == null ? ", without times" : ""}`;
    $("levels").textContent = `${Object.keys(latest.limits).join(", ")}% limits`;
    $("levels").parentNode.hidden = !limits;
    definitions($("figures"), [
      ["Last value", shown(latest.value)],
      ["Its anomaly score", score(latest.score)],
      ["Next forecast", shown(latest.forecast[0])],
      ...(limits ? [[`Its ${level}% limits`, `${shown(limits.lower[0])} – ${shown(limits.upper[0])}`]] : []),
      ...(limits ? [[`Coverage (aim ${level}%)`, percent(model?.coverage)]] : []),
    ]);
    this.showFiring();
    this.window.draw();
  }

  reveal() {
    $("empty").hidden = true;
    $("detail").hidden = false;
    const labels = Object.entries(this.model?.labels ?? {});
    const isSplit = labels.length && this.series.indexOf("{") > 0;
    $("name").replaceChildren(isSplit ? this.series.split("{")[0] : nameOf(this.series));
    $("name").title = this.series;
    const chip = ([key, value]) => ({ key, href: linkTo({ label: `${key}=${value}`, page: null }), title: "Show all that have this label", parts: [el("span", "", `${key} `), value] });
    showLinks($("labels"), labels.map(chip));
  }

  // The one that is shown as an incident is not shown twice.
  showFiring() {
    const open = this.incident?.alert;
    const others = this.firing.filter(({ kind, since }) => kind !== open?.kind || since !== open.since || open.ending);
    const row = (alert) => ({ key: alert.kind, href: linkToAlert(alert), parts: [el("b", alert.kind, alert.kind), ` ${alert.summary}${alert.silenced ? " (silenced)" : ""}`] });
    if (JSON.stringify(others) !== this.firingShown) showLinks($("firing"), others.map(row));
    this.firingShown = JSON.stringify(others);
    $("incident").hidden = true;
    this.incident?.show(this.firing);
  }

  async refresh() {
    const query = { series: this.series };
    try {
      const [model, alerts, history] = await Promise.all([get("model", query), get("alerts", { ...query, limit: 100 }), get("history", query), this.incident?.refresh()]);
      if (this.signal.aborted) return;
      Object.assign(this, { model, firing: alerts.firing });
      this.reveal();
      showModel(model);
      showLog(alerts.recent);
      this.outlook.update(model);
      drawCorrelogram(history.residual_acf ?? [], history.acf_band ?? 0);
      this.draw();
      await this.window.fetch(false);
    } catch (error) {
      if (error.status !== 404 || this.signal.aborted) return;
      Object.assign(this, { latest: null, past: [] });
      const alert = this.incident?.alert;
      const logged = alert ? ` The log has its ${alert.kind} alert of ${moment(alert.since)}: ${alert.summary}.` : "";
      showEmpty("No such series", `Nothing is held of “${this.series}”. It will appear here with its next observation.${logged}`);
    }
  }
}

function showModel({ model, equation, others, diagnostics, version, status, rule }) {
  const notes = [`version ${version}`];
  if (diagnostics?.n) notes.push(`fitted to ${count(diagnostics.n)} values`);
  if (diagnostics?.ljung_box_p != null) notes.push(`Ljung-Box p = ${diagnostics.ljung_box_p.toFixed(2)}`);
  const blend = [...others.map((other) => other.model), "exponential smoothing"].join(", ");
  const role =
    status === "warming" ? "Exponential smoothing forecasts until there is enough to fit a model."
    : status === "degraded" ? "Exponential smoothing forecasts for now: no model does as well."
    : rule.group ? `Forecast jointly with its group: ${rule.group.series.join(", ")}.`
    : rule.inputs.length ? `Driven by ${rule.inputs.map((input) => input.series).join(", ")}; where an input is not yet known, its own forecast stands in and the limits widen.`
    : rule.model === "auto" ? `Blended by recent errors with ${blend}.` : "";
  $("model").replaceChildren(el("p", "", el("b", "", model)), el("p", "equation", equation), el("p", "note", notes.join(" · ")), el("p", "note", role));
}

// An alert's ending is shown with it, once it is opened.
function showLog(recent) {
  const row = (alert) => ({ key: alert.id, href: linkToAlert(alert), parts: [el("b", alert.kind, alert.kind), ` ${alert.summary}`, el("small", "", moment(alert.time ?? alert.since))] });
  const rows = recent.filter(({ state }) => state === "firing").map(row);
  showLinks($("recent"), rows.length ? rows : [{ key: "none", parts: [el("span", "note", "None in the log.")] }]);
}
