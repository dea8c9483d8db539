// The address holds all that decides what is shown, so that a view can be shared and Back undoes a zoom.
//   the lists:  q, state, alerts (a kind), label (repeated), page
//   the overview:  period, order, and from and to for a part of the timeline
//   a problem:  problem (its id)
//   a series:  series; from and to, or last; span, threshold and lower for its outlook; and for an incident, alert (its id), or kind and since

const OF_THE_LISTS = ["q", "state", "alerts", "label", "page"];

export const place = () => new URLSearchParams(location.hash.slice(1));
export const chosen = () => place().get("series");

export function numberIn(key) {
  const value = Number(place().get(key) || NaN);
  return Number.isFinite(value) ? value : null;
}

// A change to null or "" takes that key away.
function address(query, changes) {
  for (const [key, value] of Object.entries(changes)) {
    query.delete(key);
    for (const each of [value ?? []].flat()) if (each !== "") query.append(key, each);
  }
  return `#${query}`;
}

// Another page, beside the same list.
export const linkTo = (fields = {}) => address(new URLSearchParams([...place()].filter(([key]) => OF_THE_LISTS.includes(key))), fields);
export const linkToAlert = ({ id, series, kind, since }) => linkTo(id == null ? { series, kind, since } : { series, alert: id });

// `quietly` leaves no step for Back.
export function go(changes, quietly = false) {
  location[quietly ? "replace" : "assign"](address(place(), changes));
}

// The lists' filters, as the API takes them.
export function filters(...keys) {
  const [query, names] = [place(), { kind: "alerts" }];
  return keys.flatMap((key) => query.getAll(names[key] ?? key).map((value) => [key, value]));
}
