// The fan chart, the outlook and the correlogram, on uPlot.

import { $, moment, number, widest } from "./util.js";

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const axis = (more) => ({ stroke: colour("--soft"), grid: { stroke: colour("--line"), width: 1 }, ticks: { show: false }, ...more });
const line = (more) => ({ points: { show: false }, ...more });
const edge = () => line({ stroke: "transparent", width: 0.01 });
const numbers = { values: (_, ticks) => ticks.map(number), size: (_, labels) => 20 + 7 * Math.max(3, ...(labels ?? []).map((l) => l.length)) };
const timeline = (timed) => ({
  scales: { x: { time: timed } },
  axes: [axis(), axis(numbers)],
  cursor: { y: false, points: { show: false }, drag: { x: false } },
});
const charts = new Map();

// Keeps one chart in `box`, and makes it again only when its `shape` changes.
function draw(box, shape, height, options, data) {
  let entry = charts.get(box);
  if (entry?.shape !== shape) {
    entry?.chart.destroy();
    entry = { shape, chart: new uPlot({ width: box.clientWidth, height, legend: { show: false }, ...options() }, data, box) };
    charts.set(box, entry);
  }
  if (entry.chart.width !== box.clientWidth) entry.chart.setSize({ width: box.clientWidth, height });
  entry.chart.setData(data);
}

export function redrawCharts() {
  for (const [box, { chart }] of charts) chart.setSize({ width: box.clientWidth, height: chart.height });
}

// `past` holds {n, time, value, forecast, lower, upper} for each step; `latest` is a forecast message.
export function drawFan(past, latest) {
  const timed = latest.step != null && past.every((point) => point.time != null);
  const levels = Object.keys(latest.limits);
  const future = latest.forecast.map((_, k) => (timed ? (latest.times?.[k] ?? latest.time + (k + 1) * latest.step) : latest.n + k + 1));
  const behind = (field) => [...past.map(field), ...future.map(() => null)];
  const ahead = (values) => [...past.map((point, k) => (k === past.length - 1 ? point.value : null)), ...values];
  const data = [
    [...past.map((point) => (timed ? point.time : point.n)), ...future],
    behind((point) => point.upper),
    behind((point) => point.lower),
    behind((point) => point.value),
    behind((point) => (point.upper != null && point.value != null && (point.value > point.upper || point.value < point.lower) ? point.value : null)),
    ahead(latest.forecast),
    ...levels.flatMap((level) => [ahead(latest.limits[level].upper), ahead(latest.limits[level].lower)]),
  ];
  const outer = 6 + 2 * levels.indexOf(widest(latest.limits));
  const options = () => ({
    ...timeline(timed),
    series: [
      {},
      edge(),
      edge(),
      { stroke: colour("--ink"), width: 1.4, points: { show: false, filter: isolated, size: 3, fill: colour("--ink") } },
      { paths: () => null, stroke: colour("--bad"), points: { show: true, size: 6, fill: colour("--bad") } },
      line({ stroke: colour("--accent"), width: 2 }),
      ...levels.flatMap(() => [edge(), edge()]),
    ],
    bands: [1, ...levels.map((_, k) => 6 + 2 * k)].map((upper) => ({ series: [upper, upper + 1], fill: colour("--band") })),
    hooks: { setCursor: [(chart) => readOut(chart, timed, outer)] },
  });
  draw($("chart"), `${timed} ${levels}`, 320, options, data);
  $("chart").dataset.origin = latest.n;
  $("chart").ariaLabel = `The last ${past.length} steps; the next is forecast at ${number(latest.forecast[0])}`;
}

// A value between two gaps has no line to show it.
function isolated(chart, series) {
  const values = chart.data[series];
  return [...values.keys()].filter((k) => values[k] != null && values[k - 1] == null && values[k + 1] == null);
}

function readOut(chart, timed, outer) {
  const at = chart.cursor.idx;
  if (at == null) {
    $("readout").textContent = "Limits from before this page was opened are those that the present model gives.";
    return;
  }
  const [x, upper, lower, value, , forecast] = chart.data.map((series) => series[at]);
  const [high, low] = value == null && forecast != null ? [chart.data[outer]?.[at], chart.data[outer + 1]?.[at]] : [upper, lower];
  const what = value == null && forecast != null ? `forecast ${number(forecast)}` : `observed ${number(value)}`;
  $("readout").textContent = `${timed ? moment(x) : `step ${x}`}: ${what}, limits ${number(low)} to ${number(high)}`;
}

// `past` is a history message, of which no more than the outlook's span is shown.
export function drawOutlook(past, outlook) {
  const timed = outlook.times != null;
  const limits = outlook.limits[widest(outlook.limits)];
  const ahead = outlook.times ?? outlook.leads.map((lead) => outlook.n + lead);
  const origin = timed ? outlook.time : outlook.n;
  const places = (timed && past.times) || past.values.map((_, k) => past.first + k);
  const kept = [...places.keys()].filter((k) => places[k] <= origin && origin - places[k] <= ahead.at(-1) - origin);
  const coming = (values) => [...kept.map(() => null), ...(values ?? ahead.map(() => null))];
  const x = [...kept.map((k) => places[k]), ...ahead];
  const data = [
    x,
    coming(limits?.upper),
    coming(limits?.lower),
    [...kept.map((k) => past.values[k]), ...ahead.map(() => null)],
    coming(outlook.forecast),
    x.map(() => outlook.breach?.threshold ?? null),
  ];
  const options = () => ({
    ...timeline(timed),
    series: [
      {},
      edge(),
      edge(),
      line({ stroke: colour("--ink"), width: 1.2 }),
      line({ stroke: colour("--accent"), width: 1.6 }),
      line({ stroke: colour("--bad"), width: 1.2, dash: [6, 4] }),
    ],
    bands: [{ series: [1, 2], fill: colour("--band") }],
    hooks: { setCursor: [(chart) => readOutlook(chart, timed)] },
  });
  draw($("outlook"), `${timed}`, 240, options, data);
}

function readOutlook(chart, timed) {
  const [x, upper, lower, value, forecast] = chart.data.map((series) => series[chart.cursor.idx]);
  const what = forecast == null ? `observed ${number(value)}` : `forecast ${number(forecast)}, limits ${number(lower)} to ${number(upper)}`;
  $("outlook-readout").textContent = x == null ? "" : `${timed ? moment(x) : `step ${x}`}: ${what}`;
}

export function drawCorrelogram(acf, band) {
  const options = () => ({
    scales: { x: { time: false, range: (_, __, last) => [0.3, last + 0.7] }, y: { range: (_, low, high) => [Math.min(-0.3, low), Math.max(0.3, high)] } },
    axes: [axis({ size: 24, grid: { show: false }, incrs: [1, 2, 4, 6, 12] }), axis({ size: 40, space: 24 })],
    cursor: { show: false },
    series: [{}, edge(), edge(), line({ fill: colour("--accent"), width: 0, paths: uPlot.paths.bars({ size: [0.45] }) })],
    bands: [{ series: [1, 2], fill: colour("--band") }],
  });
  draw($("acf"), "", 140, options, [acf.map((_, k) => k + 1), acf.map(() => band), acf.map(() => -band), acf]);
  const outside = acf.filter((r) => Math.abs(r) > band).length;
  $("acf").ariaLabel = $("acf-note").textContent = acf.length
    ? `${outside} of ${acf.length} lags lie outside the 95% band of white noise.`
    : "There are too few residuals so far.";
}
