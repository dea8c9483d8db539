// Moving through time with a mouse, fingers or keys. A range is [from, to], in the units of a chart's x axis.

import { clamp } from "./util.js";

const LEAST_DRAG = 5; // pixels
const WHEEL_MS = 250;

export const moved = ([from, to], by) => [from + by, to + by];
export const zoomed = ([from, to], factor, about = (from + to) / 2) => [about - (about - from) * factor, about + (to - about) * factor];
export const MOVES = {
  earlier: (range) => moved(range, (range[0] - range[1]) / 2),
  later: (range) => moved(range, (range[1] - range[0]) / 2),
  in: (range) => zoomed(range, 0.5),
  out: (range) => zoomed(range, 2),
};
export const KEYS = { ArrowLeft: "earlier", ArrowRight: "later", "+": "in", "=": "in", "-": "out" };

// `target` has the `range()` that is shown, and can `preview` another or `commit` to it.
// On the main chart, a mouse picks a range; with Shift, or a finger, it drags; two fingers, or Ctrl and the wheel, zoom.
export function onChart(chart, target) {
  followDrags(chart, target, (event, starts, nows, range) => {
    const at = (share) => range[0] + share * (range[1] - range[0]);
    if (nows.length > 1) {
      const factor = Math.abs(starts[1] - starts[0]) / Math.max(Math.abs(nows[1] - nows[0]), 0.01);
      const [before, after] = [starts, nows].map(([a, b]) => at((a + b) / 2));
      return { range: moved(zoomed(range, factor, before), (before - after) * factor) };
    }
    if (event.shiftKey || event.pointerType === "touch") return { range: moved(range, at(starts[0]) - at(nows[0])) };
    return { range: ordered(starts[0], nows[0]).map(at), isPicked: true };
  });
  let wheeling;
  chart.over.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    const range = zoomed(target.range(), Math.exp(clamp(event.deltaY, -50, 50) / 150), chart.posToVal(event.offsetX, "x"));
    target.preview(range);
    clearTimeout(wheeling);
    wheeling = setTimeout(() => target.commit(range), WHEEL_MS);
  });
  chart.over.addEventListener("dblclick", () => target.commit(MOVES.out(target.range())));
}

// On the strip of all that is held, a drag moves the marked range, or elsewhere picks one. A click goes there.
export function onStrip(chart, target) {
  const at = (share) => chart.posToVal(share * chart.over.clientWidth, "x");
  const drag = (_, [start], [now], range) => {
    const isInside = range[0] <= at(start) && at(start) <= range[1] && range[1] - range[0] < 0.9 * (at(1) - at(0));
    return { range: isInside ? moved(range, at(now) - at(start)) : ordered(start, now).map(at) };
  };
  followDrags(chart, target, drag, (share, range) => moved(range, at(share) - (range[0] + range[1]) / 2));
}

export function mark(chart, [from, to]) {
  const [left, right] = [from, to].map((x) => clamp(chart.valToPos(x, "x"), 0, chart.over.clientWidth));
  chart.setSelect({ left: Math.min(left, chart.over.clientWidth - 3), width: to > from ? Math.max(right - left, 3) : 0, top: 0, height: chart.over.clientHeight }, false);
}

const ordered = (a, b) => [a, b].map((share) => clamp(share, 0, 1)).sort((x, y) => x - y);

// Places are shares of the plot's width, one for each pointer that is down.
function followDrags(chart, target, meaning, click) {
  const [{ over }, pointers] = [chart, new Map()];
  const shareOf = (event) => (event.clientX - over.getBoundingClientRect().left) / over.clientWidth;
  let [first, result] = [null, null];
  over.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    over.setPointerCapture(event.pointerId);
    for (const pointer of pointers.values()) pointer.start = pointer.now;
    pointers.set(event.pointerId, { start: shareOf(event), now: shareOf(event) });
    first = target.range();
  });
  over.addEventListener("pointermove", (event) => {
    const pointer = pointers.get(event.pointerId);
    if (!pointer) return;
    pointer.now = shareOf(event);
    if (!result && Math.abs(pointer.now - pointer.start) * over.clientWidth < LEAST_DRAG) return;
    const all = [...pointers.values()];
    result = meaning(event, all.map(({ start }) => start), all.map(({ now }) => now), first);
    target.preview(result.isPicked ? first : result.range);
    if (result.isPicked) mark(chart, result.range);
  });
  const end = (event) => {
    if (!pointers.has(event.pointerId)) return;
    if (result?.isPicked) mark(chart, [0, 0]);
    if (result) target.commit(result.range);
    else if (click && event.type === "pointerup") target.commit(click(shareOf(event), first));
    pointers.clear();
    result = null;
  };
  over.addEventListener("pointerup", end);
  over.addEventListener("pointercancel", end);
}
