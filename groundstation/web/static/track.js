// Where the payload was last and where it will land: the line under the cards, and the track's view.
import { $, setFacts, setText } from "./dom.js";
import { drawPlan, drawProfile } from "./drawings.js";
import { fetchJson, station } from "./station.js";
import { showAntenna } from "./status.js";
import { age, joined, kilometres, signed, timeOfDay } from "./words.js";

const OLD_AFTER_S = 10;
const GPS = { frozen: "GPS frozen", no_fix: "no fix since", leap: "later fixes are not believed" };
const LANDING = { descent: "Predicted landing", landed: "Landed at" };
let path;

function setPlace(node, what, latitude, longitude, when) {
  const known = latitude !== undefined;
  const numbers = known ? [latitude.toFixed(5), longitude.toFixed(5)] : [];
  setText(node.querySelector(".what"), what);
  setText(node.querySelector("b"), numbers.join(", "));
  setText(node.querySelector(".when"), when);
  for (const control of node.querySelectorAll("button, a")) control.hidden = !known;
  node.querySelector("a").href = `geo:${numbers}?q=${numbers}`; // with q, a phone's map drops a pin there
}

async function copy({ target: button }) {
  const text = button.parentNode.querySelector("b");
  getSelection().selectAllChildren(text);
  // A phone that opens the page by the PC's address is not given navigator.clipboard.
  const copied = await navigator.clipboard?.writeText(text.textContent).then(() => true, () => false) || document.execCommand("copy");
  button.textContent = copied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

// The fix is never struck out: it is what the crew needs most once the signal has gone.
export function showLastFix({ nowMs, stale }) {
  const { track, stale_after_s, no_track, fix_clock_ahead_ms = 0 } = station.state;
  const ageS = Math.max(0, (nowMs + fix_clock_ahead_ms - track.time_ms) / 1000);
  const known = "latitude" in track;
  const trouble = GPS[track.gps];
  const isOld = known && Boolean(trouble || (stale && ageS > Math.max(OLD_AFTER_S, stale_after_s)));
  const when = known ? joined([`${ageS < 10 ? `${Math.floor(ageS)} s` : age(ageS)} ago`, trouble], ", ") : no_track.join(" ");
  setPlace($("fix"), known ? "Last good fix" : "No GPS fix yet", track.latitude, track.longitude, when);
  $("fix").hidden = !station.flight.tells.position;
  $("fix").classList.toggle("warn", isOld);
  showAntenna(isOld);
}

function show() {
  const { track, rotator, height } = station.state;
  const told = (key, words) => key in track && words(track[key]);
  $("landing").hidden = !("landing_latitude" in track);
  if (!$("landing").hidden) {
    const predicted = "descent_m_s" in track;
    const what = predicted && track.phase === "landed" ? LANDING.descent : LANDING[track.phase] ?? "Landing if cut down now";
    const when = `within ${kilometres(track.landing_radius_km)}, at ${predicted ? "about " : ""}${timeOfDay(track.landing_time_ms).slice(0, 5)} UTC`;
    setPlace($("landing"), what, track.landing_latitude, track.landing_longitude, when);
  }
  $("downloads").hidden = !("latitude" in track);
  setFacts($("track-facts"), [
    ["Position", !("latitude" in track) && (station.flight.tells.position ? "no fix yet" : "the flight file has no latitude and longitude")],
    ["Phase", track.phase],
    ["latitude" in track ? "Time of the fix" : "Time", told("time_ms", (ms) => `${timeOfDay(ms)} UTC`)],
    ["Altitude", told("altitude_m", (m) => `${Math.round(m).toLocaleString("en")} m${height.by_pressure && track.gps === "ok" ? ", by the pressure" : ""}`)],
    ["Climb", told("climb_m_s", (rate) => `${signed(rate, 1)} m/s`)],
    ["Azimuth", told("azimuth_deg", (degrees) => `${degrees.toFixed(1)}° from true north`)],
    ["Elevation", told("elevation_deg", (degrees) => `${degrees.toFixed(1)}°`)],
    ["Range", told("range_km", (km) => `${kilometres(km)}; ${kilometres(track.distance_km)} over the ground`)],
    ["Rotator", rotator?.azimuth_deg !== undefined && `at azimuth ${rotator.azimuth_deg.toFixed(0)}°, elevation ${rotator.elevation_deg.toFixed(0)}°`, "derived-now"],
    ["Descent", told("descent_m_s", (rate) => `${rate.toFixed(1)} m/s at sea level, ${track.descent_measured ? "measured" : "from the flight file"}`)],
    ["Winds", told("winds_measured_pct", (pct) => `measured for ${pct} % of the fall`), track.winds_measured_pct < 80 ? "warn" : ""],
  ]);
}

function draw() {
  if (!path) return;
  drawPlan($("plan"), path);
  drawProfile($("profile"), path.profile);
}

async function refresh() {
  path = await fetchJson("path");
  draw();
}

for (const button of document.querySelectorAll(".place button")) button.onclick = copy;
addEventListener("resize", draw);
export const trackView = { show, refresh };
