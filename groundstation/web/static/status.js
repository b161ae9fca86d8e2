// The row of cards, and the remarks under it.
import { $, setList, setText } from "./dom.js";
import { isOld } from "./readings.js";
import { station } from "./station.js";
import { age, dateAndTime, duration, joined, kilometres, mean, signed, size } from "./words.js";

const SAME_CLOCK_MS = 5000;
const RADIO = {
  signal_dbfs: (value) => `Signal ${value.toFixed(1)} dBFS`,
  ebn0_db: (value) => `Eb/N0 ${value.toFixed(1)} dB`,
  carrier_offset_hz: (value) => `Carrier ${signed(value, 0)} Hz`,
  clock_error_ppm: (value) => `Clock ${signed(value, 0)} ppm`,
};
const ROTATOR = { following: "Rotator following", holding: "Rotator holding", at_limit: "Rotator at its limit", away: "Rotator away" };

function setCard(id, [big, small = "", mood = ""]) {
  const card = $(id);
  setText(card.querySelector("b"), big);
  setText(card.querySelector("small"), small);
  for (const each of ["good", "warn", "bad"]) card.classList.toggle(each, each === mood);
}

// The keys from which a card is worked out. It is old when all of them that have a value are.
function isOldCard(keys) {
  const known = keys.filter((key) => key in station.state.scan);
  return known.length > 0 && known.every(isOld);
}

// Each of these gives a card's big text, small text and mood, from what the station has judged.
function sun({ judged }, flight) {
  const { verdict, on_sun, sun_angle_deg } = judged;
  const angle = sun_angle_deg === undefined ? undefined : `${sun_angle_deg.toFixed(1)}° off`;
  const pointing = angle ?? (on_sun === 1 ? "● On sun" : "–");
  if (!verdict) return ["–"];
  if (verdict === "off_sun") return ["○ Off sun", "These scans do not count", "warn"];
  if (verdict.endsWith("unreadable")) return ["Unknown", "The sensor has no value; scans do not count", "warn"];
  if (verdict === "beyond_the_sun_angle") return [angle, `Beyond ${flight.max_sun_angle_deg}°, scans do not count`, "warn"];
  if (verdict === "dark") return [pointing, "But the modules are dark", "warn"];
  if (verdict === "excluded") return [pointing, "The flight file excludes these scans", "warn"];
  if (on_sun === 0) return [angle ?? "Lit", "On-Sun says 0, but the modules are lit", "warn"];
  return [pointing, angle ? "Near enough to count" : "", pointing === "–" ? "" : "good"];
}

function temperature({ judged, scan }, { thermistors }) {
  if (!judged.thermometers_c) return ["–"];
  const degrees = judged.thermometers_c.map((value, i) => (isOld(`${thermistors[i]}_c`) ? null : value));
  const shown = degrees.some((value) => value !== null) ? degrees : judged.thermometers_c;
  const known = shown.filter((value) => value !== null);
  const words = (value, name) => value?.toFixed(1) ?? (`${name}_c` in scan && !isOld(`${name}_c`) ? "not\u00a0believed" : "no\u00a0value");
  const each = thermistors.map((name, i) => `${name}\u00a0${words(shown[i], name)}`);
  const small = each.length <= 4 ? each.join("\u2003") : `Mean of ${known.length} of ${each.length}`;
  return [known.length ? `${mean(known).toFixed(1)} °C` : "–", small, known.length < each.length ? "warn" : ""];
}

function altitude({ judged, scan, height, track }, { tells, quantities }) {
  if (judged.is_stated_float) return ["Float?", "Only by the flight file's word", "warn"];
  if (!tells.altitude) return ["Unknown", "The payload tells no pressure or altitude", "warn"];
  if (!judged.verdict) return ["–"];
  const hasSensor = quantities.some((each) => each.role === "pressure_mbar");
  const pressure = "pressure_mbar" in judged ? `${judged.pressure_mbar.toFixed(2)} mbar` : hasSensor && (scan.pressure_mbar ? "Pressure not believed" : "No pressure reading");
  if (judged.height_m === undefined) return ["Unknown", pressure || "No altitude from the GPS", "warn"];
  const climb = height.climb_m_s !== undefined && `${signed(height.climb_m_s, 1)} m/s`;
  return [kilometres(judged.height_m / 1000), joined([joined([track.phase, climb], ", "), pressure], "\n")];
}

function noon({ am0, now_ms }) {
  const toNoonS = (Date.parse(am0.noon) - now_ms) / 1000;
  setText($("noon-side"), Number.isNaN(toNoonS) ? "Noon" : toNoonS < 0 ? "Noon, since" : "Noon, to go");
  if (Number.isNaN(toNoonS)) return ["–", "No position"];
  return [duration(Math.abs(toNoonS)), `${toNoonS < 0 ? "since" : "to go until"}\n${am0.noon.slice(11, 19)} UTC`];
}

function scans({ am0, earlier_scans }) {
  if (am0.scans === undefined) return ["–"];
  const earlier = earlier_scans ? `\n${earlier_scans} from earlier runs` : "";
  if (am0.scans && am0.at_float === undefined) return [`${am0.scans}?`, `Altitude unknown: perhaps not at float${earlier}`, "warn"];
  if (am0.enough && am0.at_float) return [`${am0.scans}`, `✓ Enough for a result${earlier}`, "good"];
  return [`${am0.scans}`, `of ${am0.scans_wanted} needed at float${earlier}`];
}

export function showAntenna(fixIsOld) {
  const { track, rotator } = station.state;
  const steered = ROTATOR[rotator?.state];
  const mood = rotator?.state === "away" ? "bad" : fixIsOld || rotator?.state === "at_limit" ? "warn" : "";
  if (track.azimuth_deg === undefined) {
    setCard("antenna", ["–", joined(["latitude" in track ? "The site is not known" : "No fix yet", steered], "\n"), mood]);
    return;
  }
  const elevation = track.elevation_deg === undefined ? "" : ` ↑${Math.round(track.elevation_deg)}°`;
  const range = `${kilometres(track.range_km)} away${fixIsOld ? ", old fix" : ""}`;
  setCard("antenna", [`${Math.round(track.azimuth_deg) % 360}°${elevation}`, `${range}\n${steered ?? "From true north"}`, mood]);
}

function showNotes(notes) {
  $("notes").hidden = !notes.length;
  setText($("notes").querySelector("summary"), notes.length > 1 ? `${notes.length} remarks: ${notes[0]}` : `Remark: ${notes[0]}`);
  setList($("notes").querySelector("ul"), "li", notes.map((note) => [note]));
}

// Every time on the page is by the clock that dates the scans.
function clock({ now_ms, link, origin }) {
  const time = `${dateAndTime(now_ms).slice(0, 19)} UTC`;
  if (Math.abs(now_ms - link.time_ms) < SAME_CLOCK_MS) return time;
  return `${time}, by the ${origin === "replay" ? "replay" : "payload"}'s clock`;
}

export function showStatus() {
  const { state, flight } = station;
  setText($("clock"), clock(state));
  for (const [id, card] of Object.entries({ sun, temperature, altitude, noon, scans })) setCard(id, card(state, flight));
  const sources = { sun: ["on_sun", "sun_angle_deg"], temperature: flight.thermistors.map((name) => `${name}_c`), altitude: ["pressure_mbar", "altitude_m"] };
  for (const [id, keys] of Object.entries(sources)) $(id).classList.toggle("old-value", isOldCard(keys));
  $("sun").hidden = !flight.tells.sun;
  $("temperature").hidden = !flight.thermistors.length;
  $("altitude").hidden = !flight.tells.altitude && !flight.modules.length;
  $("antenna").hidden = !flight.tells.position && !state.rotator;
  $("noon").hidden = $("scans").hidden = !flight.modules.length;
  $("recording").title = state.recording;
  const radio = Object.entries(RADIO).filter(([key]) => key in state.link);
  setList($("radio"), "span", radio.map(([key, words]) => [words(state.link[key])]));
  $("radio").hidden = !radio.length;
  showNotes(state.notes);
}

export function showLink({ gone, stale, scanAgeS }) {
  const last = Number.isFinite(scanAgeS) ? `Last scan ${age(scanAgeS)} ago` : "No scan yet";
  if (gone) {
    setCard("link", ["✕ No station", `${last}\nReconnecting…`, "bad"]);
    setCard("recording", ["?", "Unknown", "bad"]);
    $("radio").hidden = true;
  } else if (station.state) {
    const { link, alarms } = station.state;
    const [words, mood] = !stale ? ["● Locked", "good"] : link.state === "no_data" ? ["✕ No data", "bad"] : ["◌ Searching", "warn"];
    setCard("link", [words, `${last}\n${link.frames_good} good · ${link.frames_missed} missed`, mood]);
    const disk = joined([`${size(link.bytes_recorded)} so far`, "disk_free_mb" in link && `${size(link.disk_free_mb * 1e6)} free`], "\n");
    setCard("recording", link.recording ? ["● On", disk, alarms.disk_low ? "warn" : ""] : ["✕ Failed", disk, "bad"]);
  }
}

// On a phone the cards show only their big text, until they are tapped.
$("status").onclick = () => $("status").classList.toggle("opened");
