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

export function showEmpty(title, text) {
  $("detail").hidden = $("first-value").hidden = true;
  $("empty").hidden = false;
  setText($("empty-title"), title);
  setText($("empty-text"), text);
}

// Text that is written again loses its selection, and a screen reader says it again.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Returns the mark of an alert that a silence covers, in an array that is otherwise empty.
export const silencedMark = (isSilenced) => (isSilenced ? [el("span", "pill silenced", "silenced")] : []);

export const pause = (seconds) => new Promise((resume) => setTimeout(resume, 1000 * seconds));
export const widest = (limits) => Object.keys(limits).sort((a, b) => b - a)[0];
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
