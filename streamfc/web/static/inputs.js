// What each of a series' inputs adds to its forecast, and how the series responds to it.

import { el, svg } from "./util.js";
import { brief, count } from "./words.js";

const [WIDTH, HEIGHT, LEFT, BELOW, MARGIN] = [260, 84, 44, 16, 6];

const signed = (value) => `${value > 0 ? "+" : ""}${brief(value)}`;

function span(values, words) {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(words);
  return low === high ? low : `${low} to ${high}`;
}

export function inputFigure({ series, used, announced, scales, adds, delay, errors_removed, response }) {
  const notes = [scales ? `scales the forecast by ${span(scales, brief)}` : used ? `adds ${span(adds, signed)} to the forecast` : "left out for now: it does not help"];
  if (delay) notes.push(`acts after ${count(delay)} step${delay > 1 ? "s" : ""}`);
  if (errors_removed) notes.push(`takes away ${Math.round(100 * errors_removed)}% of the squared errors`);
  if (announced) notes.push(`announced ${count(announced)} step${announced > 1 ? "s" : ""} ahead`);
  return el("div", "input", el("p", "", el("b", "", series), " ", notes.join(" · ")), response ? responseCurve(series, response) : "");
}

function responseCurve(series, { input, adds }) {
  const [low, high] = [Math.min(0, ...adds), Math.max(0, ...adds)];
  const x = (value) => LEFT + ((WIDTH - LEFT - MARGIN) * (value - input[0])) / (input.at(-1) - input[0] || 1);
  const y = (value) => MARGIN + ((HEIGHT - BELOW - MARGIN) * (high - value)) / (high - low || 1);
  const label = (text, across, down, anchor) => svg("text", { x: across, y: down, "text-anchor": anchor }, text);
  return svg(
    "svg",
    { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `What ${series} adds at each of its values` },
    svg("line", { x1: LEFT, x2: WIDTH - MARGIN, y1: y(0), y2: y(0) }),
    svg("polyline", { points: input.map((value, k) => `${x(value)},${y(adds[k])}`).join(" ") }),
    ...[...new Set([low, high])].map((value) => label(signed(value), LEFT - 4, y(value) + 3, "end")),
    label(brief(input[0]), LEFT, HEIGHT - 2, "start"),
    label("its value", (LEFT + WIDTH) / 2, HEIGHT - 2, "middle"),
    label(brief(input.at(-1)), WIDTH - MARGIN, HEIGHT - 2, "end"),
  );
}
