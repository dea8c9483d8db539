// The form for a new silence. It shows what that would cover, and asks before values are dropped.

import { get, send } from "./api.js";
import { namesIn } from "./names.js";
import { place } from "./place.js";
import { $, el, setText, silencedMark } from "./util.js";
import { count, fromField, moment } from "./words.js";

const TYPING_MS = 150;
const NAMED = 4;
let exact = null; // the series from whose page the form was opened
let [previews, isBusy, unconfirmed] = [0, false, null];

// Nothing is left of the last one. It starts from this series, or else from the lists' filters.
export function startForm(series) {
  const query = series == null ? place() : new URLSearchParams();
  $("silence-form").reset();
  $("silence-match").value = (exact = series) ?? query.get("q") ?? "";
  $("silence-labels").value = query.getAll("label").map((label) => (label.includes("=") ? label : `${label}=*`)).join(",");
  $("silence-kind").value = query.get("alerts") ?? "";
  $("silence-kind").disabled = false;
  $("silence-preview").replaceChildren();
  showStep("form");
  preview();
}

function showStep(step) {
  $("silence-form").hidden = step !== "form";
  $("silence-confirm").hidden = step !== "confirm";
  $("silence-error").textContent = "";
}

// The boxes mean what the lists' filters do, except that a series' whole name stands for it alone.
async function typed() {
  const [text, labels] = [$("silence-match").value, [$("silence-labels").value.trim()].filter(Boolean)];
  if (!text.trim() && !labels.length) return null;
  const kinds = [$("silence-kind").disabled ? "" : $("silence-kind").value].filter(Boolean);
  const name = text === exact ? text : text.trim();
  const match = name.replace(/[*?[]/g, "[$&]");
  if (text === exact || (name && name !== "*" && (await covered({ match, search: "", labels: [] })).total)) return { match, search: "", labels, kinds };
  return { match: "*", search: name === "*" ? "" : name, labels, kinds };
}

function covered({ match, search, labels }, ...more) {
  return get("series", [["match", match], ["q", search], ...labels.map((label) => ["label", label]), ["limit", NAMED], ...more]);
}

async function preview() {
  const mine = ++previews;
  let parts = [el("p", "note", "Say which series: as in the search, by labels, or * for all.")];
  try {
    const terms = await typed();
    if (terms) parts = described(terms, ...(await Promise.all([covered(terms), covered(terms, ["state", "firing"], ...terms.kinds.map((kind) => ["kind", kind]))])));
  } catch (error) {
    parts = [el("p", "warning", error.message)];
  }
  if (mine === previews) $("silence-preview").replaceChildren(...parts);
}

function described({ kinds }, all, firing) {
  if (!all.total) return [el("p", "warning", "No series matches now, so this would silence nothing yet.")];
  const nameOf = namesIn(all.series.concat(firing.series));
  const shown = [...new Map([...firing.series, ...all.series].map((summary) => [summary.series, summary])).values()].slice(0, NAMED);
  const pills = (alerts) => alerts.filter(({ kind }) => !kinds.length || kinds.includes(kind)).flatMap(({ kind, silenced }) => [el("span", `pill ${kind}`, kind), ...silencedMark(silenced)]);
  const rows = shown.map((summary) => el("li", "", nameOf(summary), el("span", "pills", ...pills(summary.firing))));
  const more = all.total > shown.length ? [el("li", "note", `and ${count(all.total - shown.length)} more`)] : [];
  const wider = exact == null && place().get("state") ? [el("p", "warning", "The list's filter by state does not narrow a silence.")] : [];
  return [...wider, el("p", "", `${count(all.total)} series ${all.total === 1 ? "matches" : "match"}, ${firing.total ? count(firing.total) : "none"} with a firing alert.`), el("ul", "", ...rows, ...more)];
}

async function request() {
  const [terms, duration, start] = [await typed(), $("silence-for").value.trim(), $("silence-start").value];
  if (!terms) throw new Error("say which series to silence, or * for all");
  // The API would take it for seconds.
  if (/\d$/.test(duration)) throw new Error(`“${duration}” needs a unit, as in 30m, 2 hours or 1d`);
  return { ...terms, duration, start: start ? fromField(start) : null, comment: $("silence-comment").value, learn: !$("silence-forget").checked };
}

function askToConfirm(wanted, { total, series }) {
  unconfirmed = { wanted, total };
  const names = series.map((each) => `“${each.series}”`).join(", ");
  const which = total === 1 ? names : `${count(total)} series${total ? ` (${names}${total > series.length ? ", …" : ""})` : ""}`;
  const held = wanted.start != null && wanted.start < Date.now() / 1000 ? ", including those that are already held" : "";
  setText($("silence-warning"), `This drops the values of ${which} for ${wanted.duration} from ${wanted.start == null ? "now" : moment(wanted.start)}${held}. They cannot be brought back.`);
  showStep("confirm");
  $("silence-cancel").focus();
}

// `failed` is given an error, and `made` a new silence's id and how many series it covers.
export function offerForm(failed, made) {
  const alone = async (action) => {
    if (isBusy) return;
    isBusy = true;
    await action().catch(failed);
    isBusy = false;
  };
  const make = async (wanted, total) => {
    const { silence } = await send("POST", "silences", {}, wanted);
    showStep("done");
    await made(silence.id, total);
  };
  let typing;
  $("silence-form").addEventListener("input", () => {
    $("silence-kind").disabled = $("silence-forget").checked; // Dropped values raise no alert of any kind.
    clearTimeout(typing);
    typing = setTimeout(preview, TYPING_MS);
  });
  $("silence-form").addEventListener("submit", (event) => {
    event.preventDefault();
    alone(async () => {
      const wanted = await request();
      const found = await covered(wanted);
      await (wanted.learn ? make(wanted, found.total) : askToConfirm(wanted, found));
    });
  });
  $("silence-cancel").addEventListener("click", () => showStep("form"));
  $("silence-erase").addEventListener("click", () => alone(() => make(unconfirmed.wanted, unconfirmed.total)));
}
