// The dialog that lists silences and lifts them, and says what a new one has done.

import { get, send } from "./api.js";
import { chosen } from "./place.js";
import { offerForm, startForm } from "./silence_form.js";
import { $, el, setText } from "./util.js";
import { count, moment } from "./words.js";

const REFRESH_MS = 1000;
const ENDED_SHOWN = 3;
let made = null; // the id of the silence that was just made, and how many series it covered
let listed = null;

async function refresh() {
  const { silences } = await get("silences");
  const own = silences.find(({ id }) => id === made?.id);
  setText($("silence-done"), own ? outcome(own) : "");
  // The last few erasures are listed after they have ended, since their values stay missing.
  const ended = silences.filter(({ state, learn }) => state === "ended" && !learn).slice(-ENDED_SHOWN);
  const shown = [...silences.filter(({ state }) => state !== "ended"), ...ended];
  if (JSON.stringify(shown) === listed) return;
  listed = JSON.stringify(shown);
  $("silence-list").replaceChildren(...(shown.length ? shown.map(item) : [el("li", "note", "No silence is in force, or coming.")]));
}

function outcome(silence) {
  const { start, end, learn, erasing, state } = silence;
  const during = `from ${moment(start)} to ${moment(end)}`;
  if (learn) return state === "ended" ? "" : `Silenced ${during}. It covers ${count(made.covered)} series now.`;
  if (erasing) return `Removing the values ${during}…`;
  return `Removed ${removed(silence) ?? "no values"}, ${during}.${state === "ended" ? "" : " Those that are still to come in that period will be dropped."}`;
}

const removed = ({ removed: { values, series } }) => (values ? `${count(values)} ${values === 1 ? "value" : "values"} of ${count(series)} series` : null);

function item(silence) {
  const { id, match, search, labels, kinds, start, end, learn, comment, state } = silence;
  const lift = Object.assign(el("button", "", state === "coming" ? "Call off" : "End now"), { hidden: state === "ended" });
  lift.addEventListener("click", () => send("DELETE", "silences", { id }).then(refresh).catch(showError));
  const which = [match === "*" ? "" : match.replace(/\[([*?[])]/g, "$1"), search && `search “${search}”`, ...labels].filter(Boolean).join(" · ") || "*";
  const notes = [`${moment(start)} to ${moment(end)}`, kinds.join(", "), learn ? "" : "values dropped", removed(silence) && `removed ${removed(silence)}`, comment];
  return el("li", "", el("div", "", el("b", "", which), el("small", "", notes.filter(Boolean).join(" · "))), lift);
}

const showError = (error) => setText($("silence-error"), `That did not work: ${error.message}.`);

function begin(series) {
  made = null;
  $("silence-done").textContent = "";
  $("silence-another").hidden = true;
  startForm(series);
  refresh().catch(showError);
}

function open(series) {
  $("silences").showModal();
  begin(series);
}

export function offerSilences() {
  $("show-silences").addEventListener("click", () => open(null));
  $("silence-this").addEventListener("click", () => open(chosen()));
  $("silence-another").addEventListener("click", () => begin(null));
  $("silence-close").addEventListener("click", () => $("silences").close());
  // The first click of two may have put another button under the pointer.
  const ignoreSecondClick = (event) => {
    if (event.detail < 2 || !event.target.matches("button")) return;
    event.preventDefault();
    event.stopPropagation();
  };
  $("silences").addEventListener("click", ignoreSecondClick, true);
  offerForm(showError, (id, covered) => {
    made = { id, covered };
    $("silence-another").hidden = false;
    $("silence-done").focus();
    return refresh();
  });
  setInterval(() => $("silences").open && refresh().catch(() => {}), REFRESH_MS);
}
