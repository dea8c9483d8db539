// The daemon's answers as the points that charts.js draws. Their x is a Unix time, or without times a step's number.

import { widest } from "./util.js";

export const isTimed = (message) => message.step != null && message.time != null;
export const originOf = (message) => (isTimed(message) ? message.time : message.n);
export const stepOf = (message) => (isTimed(message) ? message.step : 1);

// A series' last steps. Each keeps its number, by which the stream is joined to it.
export function lastSteps({ first, times, values, limits }) {
  const band = limits[widest(limits)];
  return values.map((value, k) => ({ n: first + k, x: times?.[k] ?? first + k, value, lower: band?.lower[k], upper: band?.upper[k] }));
}

// A point that stands for several steps is drawn in their middle, and no line crosses a gap after it.
export function rangeOfSteps({ times, steps, lengths, means, lows, highs, limits }) {
  const [starts, band] = [times ?? steps, limits[widest(limits)]];
  return starts.flatMap((start, k) => {
    const [value, length] = [means[k], lengths[k]];
    if (!length) return [{ x: start, value, lower: band?.lower[k], upper: band?.upper[k] }];
    const point = { x: start + Math.min(length, (starts[k + 1] ?? Infinity) - start) / 2, value, length, low: lows[k], high: highs[k] };
    return starts[k + 1] > start + 3 * length ? [point, { x: start + 2 * length }] : [point];
  });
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
