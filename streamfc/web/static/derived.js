// A derived series' expression, and the members that contribute most to it.

import { $, el, setText } from "./util.js";
import { brief, count } from "./words.js";

export function showDerived(derived) {
  $("derived").hidden = !derived;
  if (!derived) return;
  const { expr, members, largest } = derived;
  const line = (tag, cells) => el("tr", "", ...cells.map((cell) => el(tag, "", cell)));
  const rows = largest.map(({ series, value, share }) => line("td", [series, brief(value), `${Math.round(100 * share)}%`]));
  setText($("expression"), expr);
  setText($("members-note"), members ? `${count(members)} ${members === 1 ? "member has" : "members have"} a value at the last step. A counter's is its rate.` : "No member has a value at the last step.");
  $("largest").replaceChildren(...(rows.length ? [line("th", ["Largest members", "value", "share of its sum"]), ...rows] : []));
}
