// The daemon's answers as the points that charts.js draws. Their x is a Unix time, or without times a step's number.

import { widest } from "./util.js";
import { HOUR } from "./words.js";

export const isTimed = (message) => message.step != null && message.time != null;
export const originOf = (message) => (isTimed(message) ? message.time : message.n);
export const stepOf = (message) => (isTimed(message) ? message.step : 1);

// A series' last steps, each with its number.
export function lastSteps({ first, times, values, limits }) {
  const band = limits[widest(limits)];
  return values.map((value, k) => ({ n: first + k, x: times?.[k] ?? first + k, value, lower: band?.lower[k], upper: band?.upper[k] }));
}

// A point that stands for several steps is drawn in their middle, and no line crosses a gap after it.
// Closed time is no gap.
export function rangeOfSteps({ times, steps, lengths, means, lows, highs, limits }, axis) {
  const [starts, band] = [times ?? steps, limits[widest(limits)]];
  return starts.flatMap((start, k) => {
    const [value, length] = [means[k], lengths[k]];
    if (!length) return [{ x: start, value, lower: band?.lower[k], upper: band?.upper[k] }];
    const [from, to, next] = [start, start + length, starts[k + 1] ?? Infinity].map((time) => axis.to(time));
    if (value == null && from === to) return [];
    const point = { x: axis.from((from + Math.min(to, next)) / 2), start, value, length, low: lows[k], high: highs[k] };
    return k + 1 < starts.length && next > to + 2 * Math.max(to - from, Math.min(length, HOUR)) ? [point, { x: axis.from(2 * to - from) }] : [point];
  });
}

// Returns the least and the greatest number that a chart must show. Past limits count only as far as they are near the
// values: a series' first ones, and those across a gap, may be many times as wide.
export function extentOf(points, thresholds) {
  const known = (numbers) => numbers.filter((number) => number != null && Number.isFinite(number));
  const own = known(points.flatMap(({ value, low, high, forecast, expected }) => [value, low, high, forecast, expected]));
  const [low, high] = [Math.min(...own), Math.max(...own)];
  const widths = known(points.map(({ value, lower, upper }) => (value == null || upper == null ? null : upper - lower))).slice(-5);
  const room = Math.max((high - low) / 2, widths.length > 1 ? Math.min(...widths) : 0);
  const past = known(points.flatMap(({ lower, upper }) => [lower, upper])).filter((limit) => low - room <= limit && limit <= high + room);
  const ahead = known(points.flatMap(({ limits }) => limits?.flat() ?? []));
  const all = [...known([low, high]), ...past, ...ahead, ...thresholds];
  return all.length ? [Math.min(...all), Math.max(...all)] : [0, 1];
}

// The steps around an alert, with what was published for each.
export function published({ steps, times, values, forecast, lower, upper }, timed) {
  const points = steps.map((step, k) => ({ x: timed ? times[k] : step, value: values[k], expected: forecast[k], lower: lower[k], upper: upper[k] }));
  return points.filter(({ x }, k) => x != null && !(x <= points[k - 1]?.x));
}

// The leads of a forecast message, or of an outlook.
export function ahead(message, latest) {
  const place = (k) => (isTimed(latest) ? (message.times?.[k] ?? latest.time + (k + 1) * latest.step) : message.n + (message.leads?.[k] ?? k + 1));
  const levels = Object.keys(latest.limits).map((level) => message.limits[level]);
  return message.forecast.map((forecast, k) => ({ x: place(k), forecast, limits: levels.map((band) => [band?.lower[k], band?.upper[k]]) }));
}
