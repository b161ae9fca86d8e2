// The box for a note. The station offers it only to a browser on its own PC.
import { $ } from "./dom.js";
import { station } from "./station.js";
import { timeOfDay } from "./words.js";

const SAID_FOR_MS = 5000;
let fading;

export function offerNoteBox() {
  const limit = station.flight.note_characters;
  $("note-box").hidden = !limit;
  if (limit) $("note-text").maxLength = limit;
}

function say(textContent, className) {
  clearTimeout(fading);
  Object.assign($("note-fate"), { textContent, className });
}

// The text stays in the box until the station has taken it.
async function send(submit) {
  submit.preventDefault();
  const [input, button] = [$("note-text"), $("note-box").querySelector("button")];
  input.readOnly = button.disabled = true;
  try {
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ text: input.value }) };
    const answer = await fetch("note", { ...request, signal: AbortSignal.timeout(5000) });
    if (!answer.ok) return say(`Not noted: ${await answer.text()}`, "bad");
    say(`Noted at ${timeOfDay((await answer.json()).time_ms)}`, "good");
    fading = setTimeout(() => say("", ""), SAID_FOR_MS);
    input.value = "";
  } catch {
    say("The station did not answer. Look in Events, and add the note again if it is not there", "bad");
  } finally {
    input.readOnly = button.disabled = false;
  }
}

$("note-box").onsubmit = send;
