// One problem: its members in order of onset, on one time axis.

import { get } from "./api.js";
import { verdictButtons } from "./feedback.js";
import { namesIn } from "./names.js";
import { linkTo, place } from "./place.js";
import { $, el, setText, showEmpty, svg } from "./util.js";
import { count, length, moment, number, score, timeLabels } from "./words.js";

const MOST_DRAWN = 30;
// The axis starts this many steps before the first onset, and goes on for no more than so many after the last.
const BEFORE = 30;
const AFTER = 120;
const REFRESH_MS = 15000;
let shown = { text: "", at: 0 };
const buttons = new Map();

export async function refreshProblem() {
  const id = place().get("problem");
  let problem;
  try {
    [problem] = (await get("problems", { id })).problems;
  } catch (error) {
    if (error.status !== 404) throw error;
    $("problem").hidden = true;
    return showEmpty("No such problem", "It never was, or it was resolved too long ago.");
  }
  const text = JSON.stringify(problem);
  if (text !== shown.text || (problem.state === "firing" && Date.now() - shown.at > REFRESH_MS)) {
    const members = problem.members.slice(0, MOST_DRAWN);
    const step = Math.max(...members.map((member) => member.step), 1);
    const range = [members[0].onset - BEFORE * step, Math.min((problem.until ?? Infinity) + BEFORE * step, problem.last_onset + AFTER * step)];
    const orNone = () => null;
    const pasts = await Promise.all(members.map(({ series }) => get("history", { series, start: range[0], end: range[1], points: 300 }).catch(orNone)));
    const alerts = await Promise.all(members.map(({ alert }) => (alert == null || buttons.has(alert) ? null : get("alert", { id: alert }).catch(() => ({ id: alert })))));
    if (id !== place().get("problem")) return;
    for (const alert of alerts.filter(Boolean)) buttons.set(alert.id, verdictButtons(alert.id, alert.verdict));
    for (const known of buttons.keys()) if (!members.some(({ alert }) => alert === known)) buttons.delete(known);
    range[1] = Math.min(range[1], Math.max(problem.last_onset + step, ...pasts.map((past) => past?.times?.at(-1) ?? -Infinity)));
    draw(problem, members, pasts, range);
    shown = { text, at: Date.now() };
  }
  $("empty").hidden = true;
  $("problem").hidden = id !== place().get("problem");
}

function draw(problem, members, pasts, range) {
  setText($("problem-name"), problem.group);
  $("problem-state").className = `pill ${problem.state}`;
  setText($("problem-state"), problem.state);
  setText($("problem-since"), `problem ${problem.id} · began ${moment(members[0].onset, members[0].step || 1)}`);
  const shared = Object.entries(problem.labels).map(([key, value]) => `${key}=${value}`).join(", ");
  const rest = problem.alerts + problem.moved - members.length;
  setText($("problem-summary"), [problem.summary, shared && `All have ${shared}`, rest > 0 && `${count(rest)} later members are not shown`].filter(Boolean).join(". ") + ".");
  const ticks = [0, 1, 2, 3].map((k) => range[0] + (k * (range[1] - range[0])) / 4);
  const axis = el("li", "axis", el("span", ""), el("span", ""), el("div", "note", ...timeLabels(ticks, (range[1] - range[0]) / 4).map((text) => el("span", "", text.split("\n")[0]))));
  const nameOf = namesIn(members);
  const focused = document.activeElement;
  $("members").replaceChildren(axis, ...members.map((member, k) => row(member, nameOf(member), pasts[k], range, members[0].onset)));
  if ($("members").contains(focused)) focused.focus({ preventScroll: true });
}

function row(member, name, past, range, first) {
  const { series, alert, kind, rank, tied, onset, state } = member;
  const link = Object.assign(el("a", "", name), { href: linkTo({ series, alert }), title: series });
  const when = rank === 1 ? (tied ? "first, in a tie" : "first") : `${length(onset - first)} later${tied ? ", in a tie" : ""}`;
  const notes = [when, member.summary, ...(member.score ? [`score ${score(member.score)}`] : []), ...(state === "resolved" ? ["resolved"] : [])];
  const about = el("div", "about", link, el("small", "", notes.join(" · ")), ...(buttons.has(alert) ? [buttons.get(alert)] : []));
  return el("li", "", el("span", `mark ${kind ?? ""}`, el("b", "", `${tied ? "=" : ""}${rank}`), el("small", "", kind ?? "moved")), about, line(past, range, onset, first));
}

// Each has its own scale. One upright line is its onset, and a fainter one is the problem's.
function line(past, [start, end], onset, first) {
  const points = (past?.times ?? []).map((time, k) => [time, past.values[k]]).filter(([time, value]) => value != null && time >= start && time <= end);
  if (!points.length) return el("div", "note", "Its values from then are not held.");
  const [low, high] = [Math.min(...points.map((point) => point[1])), Math.max(...points.map((point) => point[1]))];
  const x = (time) => (1000 * (time - start)) / (end - start);
  const y = (value) => (high > low ? 56 - (52 * (value - low)) / (high - low) : 30);
  const upright = (time, name) => svg("line", { class: name, x1: x(time), x2: x(time), y1: 0, y2: 60 });
  const range = `${number(low)} to ${number(high)}`;
  const curve = svg("polyline", { points: points.map(([time, value]) => `${x(time)},${y(value)}`).join(" ") });
  return el("div", "course", svg("svg", { viewBox: "0 0 1000 60", preserveAspectRatio: "none", role: "img", "aria-label": `From ${range}` }, upright(first, "first"), upright(onset, "onset"), curve), el("small", "", range));
}
