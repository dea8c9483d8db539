// A chart's time axis, which skips the time in which a feed with `hours` is closed.

import { DAY } from "./words.js";

// `to` gives a time's place on the axis, and `from` the time at a place. Where two sessions meet, that is the opening.
export class OpenTime {
  // `sessions` has the times at which each opens and closes, in order. With none, nothing is skipped.
  constructor(sessions = []) {
    let total = 0;
    this.sessions = sessions;
    this.opens = sessions.map(([open]) => open);
    this.places = sessions.map(([open, close]) => (total += close - open) - (close - open));
  }

  to(time) {
    if (!this.sessions.length) return time;
    const k = lastUpTo(this.opens, time);
    const [open, close] = this.sessions[k];
    return this.places[k] + (k + 1 < this.sessions.length ? Math.min(time, close) : time) - open;
  }

  from(place) {
    if (!this.sessions.length) return place;
    const k = lastUpTo(this.places, place);
    return this.opens[k] + place - this.places[k];
  }

  // Applies a function of a range on the axis to a range of times.
  within(range, change) {
    return change(range.map((time) => this.to(time))).map((place) => this.from(place));
  }

  // Returns places at least about `spacing` apart: openings first, and then round times of the day between them.
  ticks(low, high, spacing) {
    const [first, last, ticks] = [this.from(low), this.from(high), []];
    const shown = this.sessions.filter(([open, close]) => close > first && open <= last);
    const add = (place) => low <= place && place <= high && ticks.every((tick) => Math.abs(tick - place) >= 0.9 * spacing) && ticks.push(place);
    for (const [open] of shown) add(this.to(open));
    for (const [open, close] of spacing <= DAY / 2 ? shown : []) {
      const shift = 60 * new Date(1000 * open).getTimezoneOffset();
      for (let k = Math.ceil((Math.max(open, first) - shift) / spacing); k * spacing + shift < Math.min(close, last); k++) add(this.to(k * spacing + shift));
    }
    return ticks.sort((a, b) => a - b);
  }
}

function lastUpTo(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}
