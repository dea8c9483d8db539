// A series' chart, the strip of all that it holds, and the correlogram, on uPlot.
//
// A point is {x, value}, and may have: `low` and `high`, if it stands for the `length` of several steps;
// `expected`, `lower` and `upper`, from a step before; and ahead, `forecast` and `limits`, a pair for each level.

import { mark, onChart, onStrip } from "./gestures.js";
import { extentOf } from "./points.js";
import { $ } from "./util.js";
import { DAY, HOUR, axisLabels, count, exact, moment, number, period, timeLabels } from "./words.js";

const colour = (name) => () => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const font = "12px system-ui, sans-serif";
const axis = (more) => ({ font, stroke: colour("--soft"), grid: { stroke: colour("--line"), width: 1 }, ticks: { show: false }, ...more });
const line = (more) => ({ points: { show: false }, ...more });
const edge = () => line({ stroke: "transparent", width: 0.01 });
const numbers = { values: (_, ticks, __, ___, spacing) => axisLabels(ticks, spacing), size: (_, labels) => 12 + 7.5 * Math.max(3, ...(labels ?? []).map((l) => l.length)) };
const cursor = (more) => ({ y: false, points: { show: false }, drag: { x: false, y: false }, bind: { dblclick: () => null, mousedown: () => null }, ...more });
const charts = new Map();

// The x axis of a scene, which has `timed` and its `axis`.
function times(entry) {
  const { timed, axis: first } = entry.scene;
  const values = (_, ticks, __, ___, spacing) => {
    if (!timed) return ticks.map(exact);
    const { axis: own } = entry.scene;
    const moments = ticks.map((tick) => own.from(tick));
    const isByDay = new Set(moments.map((time) => moment(time, DAY))).size === ticks.length && spacing >= HOUR;
    return timeLabels(moments, !own.sessions.length ? spacing : isByDay ? DAY : Math.min(spacing, HOUR));
  };
  const splits = (_, __, low, high, spacing) => entry.scene.axis.ticks(low, high, spacing);
  return { space: 70, size: timed ? 40 : 26, values, ...(first.sessions.length ? { splits } : {}) };
}

// Keeps one chart in `box`, and makes it again only when its `shape` changes. Its height is the box's.
// `scene` is what its options may look at as they draw.
function draw(box, shape, options, data, scene) {
  let entry = charts.get(box);
  if (entry?.shape !== shape) {
    entry?.chart.destroy();
    charts.set(box, (entry = { shape, scene }));
    entry.chart = new uPlot({ width: box.clientWidth, height: box.clientHeight, legend: { show: false }, ...options(entry) }, data, box);
  }
  entry.scene = scene;
  if (entry.chart.width !== box.clientWidth) entry.chart.setSize({ width: box.clientWidth, height: box.clientHeight });
  entry.chart.setData(data);
}

export function redrawCharts() {
  for (const [box, { chart }] of charts) if (box.clientWidth) chart.setSize({ width: box.clientWidth, height: box.clientHeight });
}

// Gestures go to whichever series is shown by then.
const placed = ({ axis: own }, range) => range.map((time) => own.to(time));
const targetOf = (entry) => ({
  range: () => placed(entry.scene, entry.scene.target.range()),
  ...Object.fromEntries(["preview", "commit"].map((name) => [name, (range) => entry.scene.target[name](range.map((x) => entry.scene.axis.from(x)))])),
});
const columns = (points, fields) => fields.map((field) => points.map((point) => (typeof field === "string" ? point[field] : field(point)) ?? null));

// An angle's limits may lie a turn away from it.
function outside({ value, lower, upper }, turn) {
  const near = turn ? value + turn * Math.round(((lower + upper) / 2 - value) / turn) : value;
  return upper != null && value != null && (near > upper || near < lower) ? value : null;
}

// The scene has `points`, `range`, `levels`, `timed`, `axis`, `step`, `target`, a `hint`, up to two `thresholds`, a counter's `unit`,
// and perhaps an angle's `period` and a `shaded` range.
export function drawSeries(scene) {
  const { points, levels, timed, range, thresholds } = scene;
  scene.extent = extentOf(points.filter(({ x }) => range[0] <= x && x <= range[1]), thresholds);
  const ahead = levels.flatMap((_, k) => [(point) => point.limits?.[k][1], (point) => point.limits?.[k][0]]);
  const data = columns(points, [({ x }) => scene.axis.to(x), "upper", "lower", "high", "low", "expected", "value", (point) => outside(point, scene.period), "forecast", () => thresholds[0], () => thresholds[1], ...ahead]);
  const options = (entry) => ({
    scales: { x: { time: timed, range: () => placed(entry.scene, entry.scene.range) }, y: { range: () => uPlot.rangeNum(...entry.scene.extent, 0.1, true) } },
    axes: [axis(times(entry)), axis(numbers)],
    padding: [10, 16, 0, 0],
    cursor: cursor(),
    series: [
      {},
      edge(),
      edge(),
      line({ stroke: colour("--soft"), width: 0.6 }),
      line({ stroke: colour("--soft"), width: 0.6 }),
      line({ stroke: colour("--accent"), width: 1.2, dash: [4, 3] }),
      { stroke: colour("--ink"), width: 1.4, points: { show: false, filter: isolated, size: 3, fill: colour("--ink") } },
      { paths: () => null, stroke: colour("--bad"), points: { show: true, size: 5, fill: colour("--bad") } },
      line({ stroke: colour("--accent"), width: 2 }),
      ...[0, 1].map(() => line({ stroke: colour("--bad"), width: 1.2, dash: [6, 4] })),
      ...ahead.map(edge),
    ],
    bands: [[1, "--band"], [3, "--extremes"], ...levels.map((_, k) => [11 + 2 * k, "--band"])].map(([upper, fill]) => ({ series: [upper, upper + 1], fill: colour(fill) })),
    hooks: {
      init: [(chart) => onChart(chart, targetOf(entry))],
      drawAxes: [(chart) => shade(chart, entry.scene.shaded && placed(entry.scene, entry.scene.shaded))],
      setCursor: [(chart) => readOut(entry.scene, entry.scene.points[chart.cursor.idx])],
    },
  });
  draw($("chart"), `${timed} ${levels} ${scene.axis.sessions.length > 0}`, options, data, scene);
  readOut(scene, points[charts.get($("chart")).chart.cursor.idx]);
}

function shade({ ctx, bbox, valToPos }, range) {
  if (!range) return;
  const [from, to] = range.map((x) => valToPos(x, "x", true));
  const [left, right] = [Math.max(from - 2, bbox.left), Math.min(to + 2, bbox.left + bbox.width)];
  ctx.save();
  ctx.fillStyle = colour("--incident")();
  if (right > left) ctx.fillRect(left, bbox.top, right - left, bbox.height);
  ctx.restore();
}

// A value between two gaps has no line to show it.
function isolated(chart, series) {
  const values = chart.data[series];
  return [...values.keys()].filter((k) => values[k] != null && values[k - 1] == null && values[k + 1] == null);
}

function readOut({ timed, step, hint, levels, unit }, point) {
  $("readout").textContent = hint;
  if (!point) return;
  const isAhead = point.value == null && point.forecast != null;
  const outer = levels.indexOf(String(Math.max(...levels)));
  const [low, high] = isAhead ? (point.limits?.[outer] ?? []) : point.length ? [point.low, point.high] : [point.lower, point.upper];
  const shown = (value) => `${number(value, (high - low) / 2)}${unit}`;
  const what =
    isAhead ? `forecast ${shown(point.forecast)}`
    : point.value == null ? "no value"
    : point.length ? `mean ${shown(point.value)}`
    : `observed ${shown(point.value)}${point.expected == null ? "" : `, forecast ${shown(point.expected)}`}`;
  const between = low == null ? "" : `, ${point.length ? "from" : "limits"} ${shown(low)} to ${shown(high)}`;
  const steps = point.length > 1 ? `Steps ${count(Math.round(point.start))} to ${count(Math.round(point.start + point.length - 1))}` : `Step ${count(Math.round(point.x))}`;
  $("readout").textContent = `${!timed ? steps : point.length ? period(point.start, point.length) : moment(point.x, step)}: ${what}${between}`;
}

// The scene has `points`, `timed`, `axis`, `target`, and the `range` to mark.
export function drawStrip(scene) {
  const data = columns(scene.points, [({ x }) => scene.axis.to(x), (point) => point.high ?? point.value, (point) => point.low ?? point.value, "forecast"]);
  const options = (entry) => ({
    scales: { x: { time: scene.timed }, y: { range: (_, low, high) => (high > low ? [low, high] : [(low ?? 0) - 1, (low ?? 0) + 1]) } },
    axes: [axis({ ...times(entry), size: 20, gap: 2, grid: { show: false }, values: (...given) => times(entry).values(...given).map((text) => text.split("\n")[0]) }), { show: false }],
    padding: [3, 16, 0, 16],
    cursor: cursor({ x: false }),
    series: [{}, line({ stroke: colour("--soft"), width: 1 }), line({ stroke: colour("--soft"), width: 1 }), line({ stroke: colour("--accent"), width: 1.2 })],
    bands: [{ series: [1, 2], fill: colour("--extremes") }],
    hooks: { init: [(chart) => onStrip(chart, targetOf(entry))], draw: [(chart) => mark(chart, placed(entry.scene, entry.scene.range))] },
  });
  draw($("strip"), `${scene.timed} ${scene.axis.sessions.length > 0}`, options, data, scene);
}

export function drawCorrelogram(acf, band) {
  const options = () => ({
    scales: { x: { time: false, range: (_, __, last) => [0.3, last + 0.7] }, y: { range: (_, low, high) => [Math.min(-0.3, low), Math.max(0.3, high)] } },
    axes: [axis({ size: 24, grid: { show: false }, incrs: [1, 2, 4, 6, 12] }), axis({ size: 40, space: 24 })],
    cursor: { show: false },
    series: [{}, edge(), edge(), line({ fill: colour("--accent"), width: 0, paths: uPlot.paths.bars({ size: [0.45] }) })],
    bands: [{ series: [1, 2], fill: colour("--band") }],
  });
  draw($("acf"), "", options, [acf.map((_, k) => k + 1), acf.map(() => band), acf.map(() => -band), acf]);
  const beyond = acf.filter((r) => Math.abs(r) > band).length;
  $("acf").ariaLabel = $("acf-note").textContent = acf.length
    ? `${beyond} of ${acf.length} lags lie outside the 95% band of white noise.`
    : "There are too few residuals so far.";
}
