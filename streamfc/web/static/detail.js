// One series' page, live.

import { Record, showAccuracy } from "./accuracy.js";
import { get } from "./api.js";
import { drawCorrelogram, drawSeries } from "./charts.js";
import { showDerived } from "./derived.js";
import { showLeastScore, verdictButtons } from "./feedback.js";
import { Incident, namedAlert } from "./incident.js";
import { inputFigure } from "./inputs.js";
import { namesIn } from "./names.js";
import { OpenTime } from "./open_time.js";
import { Outlook } from "./outlook.js";
import { linkTo, linkToAlert } from "./place.js";
import { isTimed, lastSteps, published } from "./points.js";
import { $, definitions, el, pause, showEmpty, showLinks, silencedMark, widest } from "./util.js";
import { Window } from "./window.js";
import { asLogged, count, moment, number, percent, perTime, score } from "./words.js";

// The forecast is asked for this often. All the rest is whenever that has changed, and at least this often.
const POLL_SECONDS = 0.7;
const REFRESH_MS = 2500;
// The residuals' correlations are taken over at least this many steps.
const FEWEST_RESIDUALS = 300;
let view = null;

// Shows this series, or none, as the address now has it.
export function follow(series) {
  if (view?.series !== series) {
    view?.stop();
    view = series == null ? null : new View(series);
    $("detail").hidden = true;
    if (view) for (const scroller of [window, $("main")]) scroller.scrollTo(0, 0);
  }
  view?.navigate();
  if (view && !view.running) view.running = view.run();
}

class View {
  constructor(series) {
    const following = new AbortController();
    Object.assign(this, { series, signal: following.signal, stop: () => following.abort(), past: [], latest: null, model: null, firing: [], logged: [], incident: null, refreshed: 0 });
    Object.assign(this, { outlook: new Outlook(this), window: new Window(this), record: new Record(this) });
  }

  async run() {
    for (; !this.signal.aborted; await pause(POLL_SECONDS)) {
      try {
        if (!document.hidden || !this.refreshed) await this.refresh().catch((error) => (error.status === 404 ? this.showGone() : null));
      } catch {
        // The header shows that the daemon is away.
      }
    }
  }

  // The address has changed.
  async navigate() {
    const query = namedAlert();
    if (JSON.stringify(query) !== JSON.stringify(this.incident?.query ?? null)) this.incident = query && new Incident(query);
    try {
      if (this.incident && !this.incident.alert) await this.incident.refresh();
      this.outlook.update();
      this.draw();
      await this.window.fetch(true);
    } catch {
      // The next refresh tries again.
    }
  }

  get steps() {
    return Math.min(2000, Math.max(120, 6 * (this.latest?.forecast.length ?? 0)));
  }

  // A fit, a reset, a reload and a load all change a forecast without a new value, so the whole of it is compared.
  async refresh() {
    const query = { series: this.series };
    const [before, latest] = [this.latest, await get("forecast", query)];
    if (JSON.stringify(latest) === JSON.stringify(before) && Date.now() - this.refreshed < REFRESH_MS) return;
    const steps = Math.min(2000, Math.max(120, 6 * latest.forecast.length));
    const [model, alerts, history] = await Promise.all([
      get("model", query),
      get("alerts", { ...query, limit: 100 }),
      get("history", { ...query, steps: Math.max(steps, FEWEST_RESIDUALS) }),
      this.incident?.refresh(),
    ]);
    if (this.signal.aborted) return;
    Object.assign(this, { latest, model, firing: alerts.firing, logged: alerts.recent, past: lastSteps(history).slice(-steps), refreshed: Date.now() });
    if (latest.version !== before?.version || latest.n < before.n || latest.step !== before.step) this.window.forget();
    this.reveal(false);
    showModel(model);
    showAccuracy(model.accuracy);
    showDerived(model.derived);
    this.outlook.update(model);
    drawCorrelogram(history.residual_acf ?? [], history.acf_band ?? 0);
    this.draw();
    await this.window.fetch(false);
  }

  draw() {
    if (this.signal.aborted || !this.latest) return;
    const { latest, model } = this;
    const level = widest(latest.limits);
    const limits = latest.limits[level];
    const [isCounter, unit] = [model.rule.counter, perTime(model.rule.counter, latest)];
    const shown = (value) => (latest.n && value != null ? `${number(value, limits?.upper[0] - latest.forecast[0])}${unit}` : "–");
    $("status").className = `pill ${latest.status}`;
    $("status").textContent = latest.status;
    const origin = isTimed(latest)
      ? [model.step_in_words, `last ${moment(latest.time, latest.step)}`]
      : [`${count(latest.n)} ${latest.n === 1 ? "step" : "steps"}${latest.n && latest.time == null ? ", without times" : ""}`];
    $("origin").textContent = [isCounter && `a counter, shown as its rise per ${unit === "/s" ? "second" : "step"}`, ...origin].filter(Boolean).join(" · ");
    $("key-observed").textContent = isCounter ? "rate" : "observed";
    $("levels").textContent = `${Object.keys(latest.limits).join(", ")}% limits`;
    $("levels").parentNode.hidden = !limits;
    definitions($("figures"), [
      [isCounter ? "Last rate" : "Last value", shown(latest.value)],
      ["Its anomaly score", score(latest.score)],
      ["Next forecast", shown(latest.forecast[0])],
      ...(limits ? [[`Its ${level}% limits`, latest.n ? `${shown(limits.lower[0])} – ${shown(limits.upper[0])}` : "–"]] : []),
      ...(limits ? [[`Coverage (aim ${level}%)`, percent(model.coverage)]] : []),
    ]);
    this.showAlerts();
    this.record.offer();
    this.window.draw();
  }

  reveal(isGone) {
    $("empty").hidden = true;
    $("detail").hidden = $("viewer").hidden = false;
    $("detail").classList.toggle("gone", isGone);
    const labels = Object.entries(this.model?.labels ?? {});
    const own = { series: this.series, labels: this.model?.labels };
    const name = namesIn([own])(own);
    if ($("name").textContent !== name.textContent) $("name").replaceChildren(name);
    $("name").title = this.series;
    const quoted = (value) => (/[",]|^\s|\s$/.test(value) ? `"${value.replace(/["\\]/g, "\\$&")}"` : value);
    const chip = ([key, value]) => ({ key, href: linkTo({ label: `${key}=${quoted(value)}`, page: null }), title: "Show all that have this label", parts: [el("span", "", `${key} `), value] });
    showLinks($("labels"), labels.map(chip));
  }

  // The one that is shown as an incident is not shown twice. An alert's ending is shown with it, once it is opened.
  showAlerts() {
    this.incident?.follow(this.firing);
    const others = this.firing.filter((alert) => alert !== this.incident?.present);
    const row = (alert, isSilenced) => ({ key: alert.id ?? alert.kind, href: linkToAlert(alert), parts: [el("b", alert.kind, alert.kind), ` ${alert.id == null ? alert.summary : asLogged(alert)} `, ...silencedMark(isSilenced)] });
    if (JSON.stringify(others) !== this.firingShown) showLinks($("firing"), others.map((alert) => row(alert, alert.silenced)));
    this.firingShown = JSON.stringify(others);
    $("incident").hidden = true;
    this.incident?.show();
    this.offerFeedback();
    const rows = this.logged.filter(({ state }) => state === "firing").map((alert) => {
      const { parts, ...rest } = row(alert, this.firing.some(({ kind, since, silenced }) => silenced && kind === alert.kind && since === alert.since));
      return { ...rest, parts: [...parts, el("small", "", moment((alert.kind === "stale" ? alert.since : alert.time) ?? alert.since))] };
    });
    showLinks($("recent"), rows.length ? rows : [{ key: "none", parts: [el("span", "note", "None in the log.")] }]);
  }

  // It is on the incident that is shown, or else on a firing anomaly.
  offerFeedback() {
    const isFiring = this.firing.some(({ kind }) => kind === "anomaly");
    const alert = this.incident?.alert ?? (isFiring ? this.logged.find(({ kind }) => kind === "anomaly") : null);
    if (alert && this.offered !== alert.id) $("feedback").replaceChildren(verdictButtons((this.offered = alert.id), alert.verdict));
    $("feedback").hidden = !alert;
    showLeastScore($("least-score"), this.series, this.model?.least_score);
  }

  // The log outlives a series, and has the steps around each alert.
  async showGone() {
    const logged = get("alerts", { series: this.series, limit: 100 }).catch((error) => (error.status === 404 ? { recent: [] } : Promise.reject(error)));
    const [{ recent }] = await Promise.all([logged, this.incident?.refresh()]);
    if (this.signal.aborted) return;
    Object.assign(this, { latest: null, model: null, past: [], firing: [], logged: recent, refreshed: Date.now() });
    if (!recent.length) return showEmpty("No such series", `Nothing is held of “${this.series}”. It will appear here with its next observation.`);
    this.reveal(true);
    Object.assign($("status"), { className: "pill", textContent: "deleted" });
    $("origin").textContent = "Only its alerts are left, in the log.";
    this.showAlerts();
    const { alert } = this.incident ?? {};
    const timed = alert?.around.times.some((time) => time != null);
    const points = alert ? published(alert.around, timed) : [];
    $("viewer").hidden = points.length < 2;
    if ($("viewer").hidden) return;
    const [range, step] = [[points[0].x, points.at(-1).x], points[1].x - points[0].x];
    const shaded = timed ? [alert.time, alert.ending?.time ?? range[1]] : [alert.n, alert.n];
    const target = { range: () => range, preview() {}, commit() {} };
    drawSeries({ points, range, levels: [], timed, axis: new OpenTime(), step, target, unit: "", thresholds: [], shaded, hint: "Limits are as they were published." });
  }
}

function showModel({ model, equation, shares, inputs, diagnostics, version, status, rule }) {
  const notes = [`version ${version}`];
  if (diagnostics?.n) notes.push(`fitted to ${count(diagnostics.n)} values`);
  if (diagnostics?.ljung_box_p != null) notes.push(`Ljung-Box p = ${diagnostics.ljung_box_p.toFixed(2)}`);
  const role =
    status === "warming" ? "Exponential smoothing forecasts until there is enough to fit a model."
    : status === "degraded" ? "Exponential smoothing forecasts for now: no model does as well."
    : rule.group ? `Forecast jointly with its group: ${rule.group.series.join(", ")}.`
    : rule.inputs.length ? "Where an input is not yet known, its own forecast stands in and the limits widen."
    : "";
  $("model").replaceChildren(el("p", "", el("b", "", model)), el("p", "equation", equation), el("p", "note", notes.join(" · ")), el("p", "note", role), ...inputs.map(inputFigure), sharesTable(shares));
}

// Each expert's share of the forecast, at the first lead and at the last. A sole model needs no table.
function sharesTable(shares) {
  const used = shares.filter(({ by_lead }) => Math.max(by_lead[0], by_lead.at(-1)) >= 0.005);
  if (shares.length < 2) return "";
  const leads = [...new Set([1, shares[0].by_lead.length])];
  const line = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  const rows = used.map(({ expert, by_lead }) => line("td", [expert, ...leads.map((lead) => `${Math.round(100 * by_lead[lead - 1])}%`)]));
  return el("table", "shares", line("th", ["Share of the forecast", ...leads.map((lead) => `lead ${lead}`)]), ...rows);
}
