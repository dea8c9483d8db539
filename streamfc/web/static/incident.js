// One alert of the log, as the address names it: its banner, and its part in the chart.

import { get } from "./api.js";
import { linkTo, place } from "./place.js";
import { isTimed, originOf, published, stepOf } from "./points.js";
import { $, el, silencedMark } from "./util.js";
import { length, moment, score } from "./words.js";

// An incident is shown with at least this many steps on either side.
const MARGIN = 24;

// Returns the query for the alert that the address names, if it names one.
export function namedAlert() {
  const query = place();
  if (query.has("alert")) return { id: query.get("alert") };
  return query.has("since") ? { series: query.get("series"), kind: query.get("kind"), since: query.get("since") } : null;
}

export class Incident {
  constructor(query) {
    Object.assign(this, { query, alert: null, present: null, trouble: "" });
  }

  // `firing` has the series' present alerts. While this one is among them, that has its estimate and its score as they are now.
  follow(firing) {
    this.present = firing.find(({ kind, since }) => kind === this.alert?.kind && since === this.alert.since && !this.alert.ending) ?? null;
  }

  async refresh() {
    try {
      const alert = await get("alert", this.query);
      if (alert.series === place().get("series")) this.alert = alert;
      else this.trouble = "This alert cannot be shown: its id is now that of another series' alert.";
    } catch (error) {
      if (error.status !== 404 && error.status !== 400) throw error;
      this.trouble = `This alert cannot be shown: ${error.message}.`;
    }
  }

  // From its start to its end, or to the origin while it lasts.
  extent(latest) {
    if (!this.alert) return null;
    const { time, n, seq, ending, state } = this.alert;
    const isOpen = state === "firing" && !ending;
    if (isTimed(latest) && time != null) return [time, Math.max(time, isOpen ? latest.time : (ending?.time ?? time))];
    return n == null ? null : [n, Math.max(n, isOpen ? latest.n : n + (ending?.seq ?? seq) - seq)];
  }

  // A breach that is still ahead is shown up to a little after it.
  range(latest) {
    const extent = this.extent(latest);
    if (!extent) return null;
    const [step, origin, { kind, at, ending, state }] = [stepOf(latest), originOf(latest), this.present ?? this.alert];
    const breach = kind === "breach" && state === "firing" && !ending && at != null ? Math.max(at, origin) : extent[1];
    const margin = Math.max(MARGIN * step, (breach - extent[0]) / 2);
    return [extent[0] - margin * (breach > origin ? 2 : 1), breach > origin ? breach + margin / 2 : Math.min(breach + margin, origin + latest.forecast.length * step)];
  }

  // Puts the published steps in the place of those that the series now holds, and leaves the rest without limits.
  over(points, latest) {
    const own = this.alert ? published(this.alert.around, isTimed(latest)) : [];
    if (!own.length) return points;
    const [first, last] = [own[0].x - stepOf(latest) / 2, own.at(-1).x + stepOf(latest) / 2];
    const plain = points.map((point) => ({ ...point, lower: null, upper: null }));
    return [...plain.filter(({ x }) => x < first), ...own, ...plain.filter(({ x }) => x > last)];
  }

  show() {
    const { alert, present } = this;
    const close = Object.assign(el("a", "", "Back to now"), { href: linkTo({ series: place().get("series") }) });
    let parts = [this.trouble];
    if (alert) {
      const { ending, kind, time, since, summary } = alert;
      const highest = (ending ?? present ?? alert).score;
      const lasted = ending?.time > time && kind !== "stale" ? ` after ${length(ending.time - time)}` : "";
      const notes = [moment((kind === "stale" ? since : time) ?? since, 1), ...(highest ? [`highest score ${score(highest)}`] : [])];
      notes.push(ending ? `resolved${lasted}: ${ending.summary}` : alert.state === "firing" ? "still firing" : "resolved");
      const now = kind === "breach" && present ? present.summary : summary;
      if (now !== summary) notes.push(`when it fired: ${summary}`);
      parts = [el("b", kind, kind), ` ${now} `, ...silencedMark(present?.silenced), el("small", "", notes.join(" · "))];
    }
    const text = el("div", "", ...parts);
    if ($("incident").firstChild?.textContent !== text.textContent) $("incident").replaceChildren(text, close);
    $("incident").hidden = !text.textContent;
  }
}
