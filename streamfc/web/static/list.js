// The list of series. The daemon searches and ranks, so the page only ever holds one screenful or so.

import { get } from "./api.js";
import { $, el, number } from "./util.js";

const SHOWN = 100;
let asked = 0;

export const linkTo = (series) => `#${new URLSearchParams({ series })}`;
export const chosen = () => new URLSearchParams(location.hash.slice(1)).get("series");

// Returns the name at the top, if there is one.
export async function refreshList() {
  const mine = ++asked;
  const { total, series } = await get("series", { q: $("search").value, limit: SHOWN });
  if (mine !== asked) return undefined;
  const focused = document.activeElement.dataset.series;
  const old = new Map(links().map((link) => [link.dataset.series, link.parentNode]));
  const items = series.map((summary) => fill(old.get(summary.series) ?? el("li", "", el("a", "")), summary));
  if (items.length !== old.size || items.some((item, k) => $("list").children[k] !== item)) {
    $("list").replaceChildren(...items);
    links().find((link) => link.dataset.series === focused)?.focus({ preventScroll: true });
  }
  markChosen();
  $("count").textContent =
    total > series.length ? `The first ${series.length} of ${number(total)}; search for others`
    : total || !$("search").value ? `${number(total)} series` : "No series matches";
  return series[0]?.series;
}

// Text is changed in place, so that a refresh in the middle of a click does not lose it.
function fill(item, { series, status, alerts, model, value }) {
  const link = item.firstChild;
  if (!link.children.length) link.append(el("b", "", series), el("span", ""), el("small", ""), el("small", ""));
  const [, pill, label, last] = link.children;
  link.href = linkTo(series);
  link.title = link.dataset.series = series;
  pill.className = `pill ${alerts.length ? "firing" : status}`;
  pill.textContent = alerts.join(", ") || status;
  label.textContent = model;
  last.textContent = number(value);
  return item;
}

const links = () => [...$("list").querySelectorAll("a")];

export function markChosen() {
  for (const link of links()) link.ariaCurrent = link.dataset.series === chosen() ? "true" : null;
  const stop = links().find((link) => link.ariaCurrent) ?? links()[0];
  for (const link of links()) link.tabIndex = link === stop ? 0 : -1;
}

export function handleKey(event) {
  const inSearch = event.target === $("search");
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "/" && event.target.tagName !== "INPUT") $("search").select();
  else if (event.key === "Enter" && inSearch) links()[0]?.click();
  else if (move && (inSearch || $("list").contains(event.target))) (links()[links().indexOf(event.target) + move] ?? $("search")).focus();
  else return;
  event.preventDefault();
}
