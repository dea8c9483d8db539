// Building elements and formatting numbers. Users' text only ever becomes text nodes.

export const $ = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function definitions(list, pairs) {
  list.replaceChildren(...pairs.map(([term, value]) => el("div", "", el("dt", "", term), el("dd", "", value))));
}

export function number(value) {
  if (value == null) return "–";
  const size = Math.abs(value);
  if (size && (size >= 1e12 || size < 1e-4)) return value.toExponential(3);
  return value.toLocaleString("en", size >= 1e5 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 5 });
}

export const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
export const moment = (seconds) => new Date(1000 * seconds).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });
export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));
export const widest = (limits) => Object.keys(limits).sort((a, b) => b - a)[0];
