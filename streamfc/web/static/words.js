// Numbers, times and lengths of time, as people read them.

import { clamp } from "./util.js";

export const [MINUTE, HOUR, DAY] = [60, 3600, 86400];

const power = (x) => Math.floor(Math.log10(x));

// Three digits; or given the size of a difference that matters, as many as show two of that.
export function number(value, scale) {
  if (value == null) return "–";
  const size = Math.abs(value);
  const digits = size && scale > 0 ? clamp(power(size) - power(scale) + 2, 3, 12) : 3;
  if (size && (size >= 1e15 || size < 1e-4)) return Number(value.toPrecision(digits)).toExponential();
  if (size >= 1e6 && digits < 7) return value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: digits });
  return (value + 0).toLocaleString("en", size >= 10 ** digits ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
}

// The labels of an axis whose ticks lie `spacing` apart. None is rounded.
export function axisLabels(ticks, spacing) {
  const largest = Math.max(...ticks.map(Math.abs));
  return ticks.map((tick) => {
    if (Math.abs(tick) < spacing / 1e6) return "0";
    const digits = clamp(power(Math.abs(tick)) - power(spacing) + 3, 1, 17);
    if (largest >= 1e15 || largest < 1e-4) return Number(tick.toPrecision(digits)).toExponential();
    return tick.toLocaleString("en", { maximumSignificantDigits: digits, notation: largest >= 1e6 && spacing >= largest / 1e4 ? "compact" : "standard" });
  });
}

// A breach's estimate in the log is an old one, even if it is still firing.
export const asLogged = ({ kind, summary }) => (kind === "breach" ? `${summary}, as it then stood` : summary);

// A counter's values are its rates. `message` has the series' `time`.
export const perTime = (isCounter, message) => (!isCounter ? "" : message.time == null ? "/step" : "/s");
export const count = (value) => value.toLocaleString("en");
export const exact = (value) => value.toLocaleString("en", { maximumSignificantDigits: 12 });
export const brief = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
export const score = (value) => (value == null ? "–" : value < 10 ? value.toFixed(1) : brief(value));
export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);

export function length(seconds) {
  const units = [[365 * DAY, "year"], [DAY, "day"], [HOUR, "hour"], [MINUTE, "minute"]];
  const [size, unit] = units.find(([each]) => seconds >= 2 * each || seconds === each) ?? [1, "second"];
  const many = seconds < 10 * size && size > MINUTE ? Math.round((10 * seconds) / size) / 10 : Math.round(seconds / size);
  return `${count(many)} ${unit}${many === 1 ? "" : "s"}`;
}

export function ago(time) {
  const seconds = Date.now() / 1000 - time;
  return seconds < MINUTE ? "just\u00a0now" : `${length(seconds < 2 * MINUTE ? MINUTE : seconds)} ago`;
}

// A time, no more finely than `step` calls for, and without the year if it is this one.
export function moment(seconds, step = MINUTE) {
  const date = new Date(1000 * seconds);
  const year = date.getFullYear() === new Date().getFullYear() ? undefined : "numeric";
  // A date that came without a zone is kept as midnight UTC, which further west is the day before.
  const clock = step >= DAY ? { timeZone: seconds % DAY ? undefined : "UTC" } : { hour: "2-digit", minute: "2-digit", second: step < MINUTE ? "2-digit" : undefined, hourCycle: "h23" };
  return date.toLocaleString([], { year, month: "short", day: "numeric", ...clock });
}

// A length of time, by its two ends.
export function period(start, seconds) {
  if (seconds > DAY - 2 * HOUR && seconds < DAY + 2 * HOUR && new Date(1000 * start).getHours() === 0) return moment(start, DAY);
  const [from, to] = [start, start + seconds].map((time) => moment(time, seconds < 2 * MINUTE ? 1 : MINUTE));
  const day = `${moment(start, DAY)}, `;
  return `${from} to ${to.startsWith(day) && from.startsWith(day) ? to.slice(day.length) : to}`;
}

// The labels of a time axis: each has a second line where the day or the year changes.
export function timeLabels(ticks, spacing) {
  const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  const day = { month: "short", day: "numeric" };
  const [fine, coarse] =
    spacing < MINUTE ? [{ ...clock, second: "2-digit", fractionalSecondDigits: spacing < 0.1 ? 3 : spacing < 1 ? 2 : undefined }, day]
    : spacing < DAY ? [clock, day]
    : spacing < 28 * DAY ? [day, { year: "numeric" }]
    : spacing < 365 * DAY ? [{ month: "short" }, { year: "numeric" }]
    : [{ year: "numeric" }];
  const written = (form) => ticks.map((tick) => new Date(1000 * tick).toLocaleString([], form));
  const below = coarse ? written(coarse) : [];
  return written(fine).map((text, k) => (below[k] === below[k - 1] ? text : `${text}\n${below[k]}`));
}

// For a datetime-local field, and back.
export const toField = (seconds) => new Date(1000 * seconds - 60000 * new Date(1000 * seconds).getTimezoneOffset()).toISOString().slice(0, 19);
export const fromField = (text) => new Date(text).getTime() / 1000;
