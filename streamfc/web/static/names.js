// Series' names. A long one is shown with only the labels that tell it from the others in its list.

import { el } from "./util.js";

const LONGEST_WHOLE = 56;
const LONGEST_VALUE = 44;
const [MOST_ALONE, LONGEST_ALONE] = [6, 20];
// Of labels that tell as much, these are the ones that people know a series by.
const FAMILIAR = ["pod", "host", "instance", "node", "service", "container", "job"];

// A line may break after an underscore or a slash, and need not in the middle of a word.
const breakable = (text) => text.split(/(?<=[_/])/).flatMap((part) => [part, el("wbr", "")]);

// The whole name, with any labels in braces set back. A line breaks between labels.
function nameOf(series) {
  const at = series.indexOf("{");
  return at > 0 ? el("b", "name", ...breakable(series.slice(0, at)), ...series.slice(at).split(/(?<=",)/).map((label) => el("span", "", label))) : el("b", "name", ...breakable(series));
}

// Takes the items of a list, each with its `series` and `labels`. Returns a function that makes the name of one.
export function namesIn(items) {
  const groups = new Map();
  for (const { series, labels } of items) {
    const metric = Object.keys(labels ?? {}).length ? metricOf(series) : null;
    if (metric != null) groups.set(metric, (groups.get(metric) ?? new Map()).set(series, labels));
  }
  const keys = new Map([...groups].map(([metric, group]) => [metric, tellingKeys([...group.values()])]));
  return ({ series, labels }) => {
    const metric = metricOf(series);
    if (series.length <= LONGEST_WHOLE || !groups.get(metric)?.has(series)) return nameOf(series);
    const all = [...groups.get(metric).values()];
    const shown = keys.get(metric).filter((key) => key in labels).map((key) => `${key}="${shortened(labels[key], all.map((each) => each[key] ?? ""))}"`);
    const end = shown.length < Object.keys(labels).length ? ",…}" : "}";
    return el("b", "name", ...breakable(metric), ...shown.map((text, k) => el("span", "", `${k ? "" : "{"}${text}${k + 1 < shown.length ? "," : end}`)));
  };
}

// The name without its labels, in Prometheus' form or in that of line protocol; null if it has neither.
function metricOf(series) {
  const [prometheus, influx] = [series.match(/^([^{}"]*)\{/), series.match(/^([^/=]+)\/[^/=]+=.*\/([^/]+)$/)];
  return prometheus?.[1] ?? (influx && `${influx[1]}/${influx[2]}`);
}

// Takes the label that tells most of them apart, again and again until all are. A familiar one is always shown.
function tellingKeys(group) {
  const rank = (key) => (FAMILIAR.includes(key) ? FAMILIAR.indexOf(key) : FAMILIAR.length + Math.max(...group.map((labels) => labels[key]?.length ?? 0)));
  const offered = [...new Set(group.flatMap(Object.keys))].sort((a, b) => rank(a) - rank(b));
  const distinct = (keys) => new Set(group.map((labels) => JSON.stringify(keys.map((key) => labels[key])))).size;
  // One that is listed alone may differ from others by any label, so it shows all those that are short.
  const chosen = offered.filter((key, k) => !k || (group.length === 1 && k < MOST_ALONE && group[0][key].length <= LONGEST_ALONE));
  while (distinct(chosen) < distinct(offered)) {
    const gains = offered.map((key) => distinct([...chosen, key]));
    chosen.push(offered[gains.indexOf(Math.max(...gains))]);
  }
  return chosen;
}

// Keeps a long value's two ends, unless another would then look the same.
function shortened(value, others) {
  const cut = (text) => (text.length > LONGEST_VALUE ? `${text.slice(0, 12)}…${text.slice(13 - LONGEST_VALUE)}` : text);
  return others.some((other) => other !== value && cut(other) === cut(value)) ? value : cut(value);
}
