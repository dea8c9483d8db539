// The list of series, and the filters. The daemon searches and ranks, so the page holds one screenful or so.

import { get } from "./api.js";
import { Pages } from "./pages.js";
import { chosen, filters, go, linkTo, numberIn, place } from "./place.js";
import { $, el, silencedMark } from "./util.js";
import { count, number, perTime, score } from "./words.js";

const TYPING_MS = 150;
let typing;
const pages = new Pages(
  $("list"),
  {
    route: "series",
    field: "series",
    size: 100,
    query: () => filters("q", "state", "kind", "label"),
    row,
    none: () => (isFiltered() ? "No series matches" : "0 series"),
    whole: ({ total }) => `${count(total)} series`,
  },
  (page) => {
    go({ page: page ? page + 1 : null });
    $("list").scrollTop = 0;
  },
);

export const isFiltered = () => filters("q", "state", "kind", "label").length > 0;

export async function refreshList() {
  await pages.refresh(Math.max(Math.floor(numberIn("page") ?? 1) - 1, 0));
  markChosen();
}

function row(summary, name) {
  const { series, status, firing, model, value, counter } = summary;
  const isMixed = firing.some(({ silenced }) => !silenced);
  const alerts = firing.map((alert) => `${alert.kind}${alert.score ? ` ${score(alert.score)}` : ""}${isMixed && alert.silenced ? " (silenced)" : ""}`);
  const pill = el("span", `pill ${firing[0]?.kind ?? status}`, alerts.join(", ") || status);
  const pills = el("span", "pills", pill, ...silencedMark(firing.length && !isMixed));
  return { key: series, href: linkTo({ series }), title: series, parts: [name, el("small", "", `${number(value)}${perTime(counter, summary)} · ${model}`), pills] };
}

const links = () => [...$("list").querySelectorAll("a")];

function markChosen() {
  for (const link of links()) link.ariaCurrent = link.title === chosen() ? "true" : null;
  const stop = links().find((link) => link.ariaCurrent) ?? links()[0];
  for (const link of links()) link.tabIndex = link === stop ? 0 : -1;
}

export function showFilters() {
  const query = place();
  if (document.activeElement !== $("search")) $("search").value = query.get("q") ?? "";
  $("state").value = query.get("state") ?? "";
  $("kind").value = query.get("alerts") ?? "";
  $("chosen-labels").replaceChildren(
    ...query.getAll("label").map((label) => {
      const chip = Object.assign(el("button", "chip", `${label} ✕`), { type: "button", ariaLabel: `Stop filtering by ${label}` });
      chip.addEventListener("click", () => go({ label: query.getAll("label").filter((other) => other !== label), page: null }));
      return chip;
    }),
  );
}

export function offerFilters() {
  $("search").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(search, TYPING_MS);
  });
  $("search").addEventListener("blur", () => typing && search());
  $("state").addEventListener("change", () => go({ state: $("state").value, page: null }));
  $("kind").addEventListener("change", () => go({ alerts: $("kind").value, page: null }));
  $("label").addEventListener("change", () => {
    const label = $("label").value.trim();
    $("label").value = "";
    if (label) go({ label: [...new Set([...place().getAll("label"), label])], page: null });
  });
  addEventListener("keydown", handleKey);
}

function search() {
  clearTimeout(typing);
  typing = null;
  go({ q: $("search").value.trim(), page: null }, true);
}

// The list may still be that of an earlier search, so this asks for itself. A whole name wins over longer ones.
async function openFirst() {
  search();
  const [typed, query] = [$("search").value.trim(), filters("q", "state", "kind", "label")];
  const { series: found } = await get("series", query);
  const first = found.find(({ series }) => series === typed) ?? found[0];
  if (first && $("search").value.trim() === typed) location.assign(linkTo({ series: first.series }));
}

function handleKey(event) {
  const inSearch = event.target === $("search");
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if ($("silences").open) return;
  if (event.key === "/" && event.target.tagName !== "INPUT") $("search").select();
  else if (event.key === "Enter" && inSearch) openFirst().catch(() => {});
  else if (move && (inSearch || $("list").contains(event.target))) (links()[links().indexOf(event.target) + move] ?? $("search")).focus();
  else return;
  event.preventDefault();
}
