// The list of series, and the filters. The daemon searches and ranks, so the page holds one screenful or so.

import { Pages } from "./pages.js";
import { chosen, filters, go, linkTo, numberIn, place } from "./place.js";
import { $, el, nameOf } from "./util.js";
import { count, number, score } from "./words.js";

const TYPING_MS = 150;
const pages = new Pages(
  $("list"),
  {
    route: "series",
    field: "series",
    size: 100,
    query: () => filters("q", "state", "kind", "label"),
    row,
    none: () => (isFiltered() ? "No series matches" : "0 series"),
    whole: (total) => `${count(total)} series`,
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

function row({ series, status, firing, model, value }) {
  const alerts = firing.map((alert) => (alert.score ? `${alert.kind} ${score(alert.score)}` : alert.kind));
  const pill = el("span", `pill ${firing[0]?.kind ?? status}`, alerts.join(", ") || status);
  return { key: series, href: linkTo({ series }), title: series, parts: [nameOf(series), el("small", "", `${number(value)} · ${model}`), pill] };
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
  let typing;
  $("search").addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(() => go({ q: $("search").value, page: null }, true), TYPING_MS);
  });
  $("state").addEventListener("change", () => go({ state: $("state").value, page: null }));
  $("kind").addEventListener("change", () => go({ alerts: $("kind").value, page: null }));
  $("label").addEventListener("change", () => {
    const label = $("label").value.trim();
    $("label").value = "";
    if (label) go({ label: [...new Set([...place().getAll("label"), label])], page: null });
  });
  addEventListener("keydown", handleKey);
}

function handleKey(event) {
  const inSearch = event.target === $("search");
  const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (event.key === "/" && event.target.tagName !== "INPUT") $("search").select();
  else if (event.key === "Enter" && inSearch) links()[0]?.click();
  else if (move && (inSearch || $("list").contains(event.target))) (links()[links().indexOf(event.target) + move] ?? $("search")).focus();
  else return;
  event.preventDefault();
}
