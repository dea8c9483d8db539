// Saying what an alert was, and taking that back.

import { send } from "./api.js";
import { el } from "./util.js";
import { score } from "./words.js";

const VERDICTS = [
  ["true", "Real", "It was a real fault. This is only counted."],
  ["intended", "Intended", "Take the new level for the usual one, now."],
  ["false", "False alarm", "From now on, this series needs more than this to fire."],
];
const needs = (least) => `Since a false alarm, an anomaly here needs a score of ${score(least)}.${least > 20 ? " Few real faults score that much." : ""}`;

function button(text, title, content, done, note) {
  const own = Object.assign(el("button", "", text), { type: "button", title });
  own.addEventListener("click", () =>
    send("POST", "feedback", {}, content()).then(done, (error) => (note.textContent = `That was not noted: ${error.message}.`)),
  );
  return own;
}

// Returns the buttons for the alert of this id, which has had the verdict `given`. A second click undoes the first.
export function verdictButtons(id, given) {
  const note = Object.assign(el("small", ""), { role: "status" });
  const show = () => buttons.forEach((each, k) => (each.ariaPressed = VERDICTS[k][0] === given));
  const buttons = VERDICTS.map(([verdict, text, title]) => {
    const done = ({ least_score: least }) => {
      given = given === verdict ? null : verdict;
      note.textContent = given === "false" && least ? needs(least) : "";
      show();
    };
    return button(text, title, () => ({ id, verdict: given === verdict ? "undo" : verdict }), done, note);
  });
  show();
  return el("div", "verdicts", Object.assign(el("div", "group", ...buttons), { role: "group", ariaLabel: "What was this alert?" }), note);
}

// Says in `box` that a series needs a higher score, if it does.
export function showLeastScore(box, series, least) {
  const key = JSON.stringify([series, least]);
  box.hidden = !least;
  if (!least || box.dataset.key === key) return void (box.dataset.key = key);
  const note = el("span", "", needs(least));
  box.dataset.key = key;
  box.replaceChildren(note, " ", button("Undo", "Follow the rule again", () => ({ series, verdict: "undo" }), () => (box.hidden = true), note));
}
