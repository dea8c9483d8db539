// Building elements. Users' text only ever becomes text nodes.

export const $ = (id) => document.getElementById(id);

export function el(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export function definitions(list, pairs) {
  list.replaceChildren(...pairs.map(([term, value]) => el("div", "", el("dt", "", term), el("dd", "", value))));
}

// Shows `rows` of {key, href, title, parts} in a list. A link that stays is kept, so that a refresh loses no click and no focus.
export function showLinks(list, rows) {
  const old = new Map([...list.children].map((item) => [item.dataset.key, item]));
  const focused = list.contains(document.activeElement) ? document.activeElement : null;
  const items = rows.map(({ key, href, title, parts }) => {
    const item = old.get(String(key)) ?? el("li", "", el("a", ""));
    item.dataset.key = key;
    if (href) item.firstChild.href = href;
    item.firstChild.title = title ?? "";
    item.firstChild.replaceChildren(...parts);
    return item;
  });
  if (items.length !== old.size || items.some((item, k) => list.children[k] !== item)) {
    list.replaceChildren(...items);
    focused?.focus({ preventScroll: true });
  }
}

// A series' name, with any labels in braces set back. A line breaks between labels.
export function nameOf(series) {
  const at = series.indexOf("{");
  return at > 0 ? el("b", "name", series.slice(0, at), ...series.slice(at).split(/(?<=",)/).map((label) => el("span", "", label))) : el("b", "name", series);
}

export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));
export const widest = (limits) => Object.keys(limits).sort((a, b) => b - a)[0];
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
