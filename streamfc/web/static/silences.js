// The dialog that lists silences, makes them and lifts them.

import { get, send } from "./api.js";
import { chosen } from "./place.js";
import { $, el } from "./util.js";
import { fromField, moment } from "./words.js";

async function attempt(action) {
  try {
    await action();
    $("silence-error").textContent = "";
    await refresh();
  } catch (error) {
    $("silence-error").textContent = `That did not work: ${error.message}.`;
  }
}

async function refresh() {
  const { silences } = await get("silences");
  const current = silences.filter((silence) => silence.state !== "ended");
  $("silence-list").replaceChildren(...(current.length ? current.map(item) : [el("li", "note", "No silence is in force, or coming.")]));
}

function item({ id, match, kinds, start, end, learn, comment, state }) {
  const lift = el("button", "", state === "coming" ? "Call off" : "End now");
  lift.addEventListener("click", () => attempt(() => send("DELETE", "silences", { id })));
  const notes = [`${moment(start)} to ${moment(end)}`, kinds.join(", "), learn ? "" : "not learned", comment];
  return el("li", "", el("div", "", el("b", "", match), el("small", "", notes.filter(Boolean).join(" · "))), lift);
}

function open(match) {
  $("silence-match").value = match;
  $("silences").showModal();
  attempt(() => {});
}

export function offerSilences() {
  $("show-silences").addEventListener("click", () => open(""));
  $("silence-this").addEventListener("click", () => open(chosen()));
  $("silence-close").addEventListener("click", () => $("silences").close());
  $("silence-form").addEventListener("submit", (event) => {
    event.preventDefault();
    const start = $("silence-start").value;
    const wish = {
      match: $("silence-match").value,
      duration: $("silence-for").value,
      start: start ? fromField(start) : null,
      comment: $("silence-comment").value,
      learn: !$("silence-forget").checked,
    };
    attempt(() => send("POST", "silences", {}, wish));
  });
}
