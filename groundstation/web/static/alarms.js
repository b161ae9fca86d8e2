// The bar that stays in view: where the data comes from, the alarms, and their sound.
import { $, setList, setText } from "./dom.js";
import { station } from "./station.js";

const BEEP_EVERY_MS = 2000;
const SOUND_GONE_AFTER_S = 5;
const GONE = "The station is not answering. All values are old. Check that groundstation is running";

let audio, beepedAtMs = -Infinity;
let wanted = localStorage.getItem("sound") === "on";
let causes = [], silenced = [];

function beep() {
  beepedAtMs = performance.now();
  [880, 660, 880].forEach((frequency, i) => {
    const tone = new OscillatorNode(audio, { type: "square", frequency });
    tone.connect(new GainNode(audio, { gain: 0.25 })).connect(audio.destination);
    tone.start(audio.currentTime + 0.2 * i);
    tone.stop(audio.currentTime + 0.2 * i + 0.15);
  });
}

const canSound = () => wanted && audio?.state === "running";

// A browser lets a page make sound only after a click, so after a reload any click will do.
function allowSound() {
  if (wanted) (audio ??= new AudioContext()).resume();
}

// Silence holds for what is wrong now. Another alarm, another module or the same alarm again sounds anew.
function sound(now) {
  const subjects = Object.entries(station.state?.alarm_subjects ?? {});
  causes = subjects.flatMap(([alarm, names]) => names.map((name) => `${alarm} ${name}`));
  if (now.sinceS > SOUND_GONE_AFTER_S) causes.push("gone");
  silenced = silenced.filter((cause) => causes.includes(cause));
  const sounding = canSound() && causes.some((cause) => !silenced.includes(cause));
  if (sounding && performance.now() - beepedAtMs > BEEP_EVERY_MS) beep();
  // Silence keeps its place once it is clicked, so that a second click cannot land on another button.
  $("silence").hidden = !(canSound() && causes.length);
  $("silence").style.visibility = sounding ? "" : "hidden";
  setText($("sound"), canSound() ? "Sound is on" : wanted ? "Tap for sound" : "Sound is off");
  $("sound").className = canSound() ? "good" : wanted ? "warn" : "";
}

export function showAlarms(now) {
  const { state } = station;
  const warning = state?.origin_warning ?? "";
  setText($("origin"), warning);
  $("origin").hidden = !warning;
  document.documentElement.classList.toggle("not-live", Boolean(warning));
  const alarms = now.gone ? [GONE] : Object.values(state?.alarms ?? {});
  const calm = state ? [["No alarms", "calm"]] : [];
  setList($("alarms"), "li", alarms.length ? alarms.map((text) => [`⚠ ${text}`, "bad"]) : calm);
  sound(now);
}

$("silence").onclick = () => silenced.push(...causes);
$("sound").onclick = (click) => {
  if (click.detail > 1) return; // a double click would undo itself
  wanted = !canSound();
  localStorage.setItem("sound", wanted ? "on" : "off");
  allowSound();
  if (wanted) beep(); // so that the volume can be set
};
addEventListener("click", allowSound);
