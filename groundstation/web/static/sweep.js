// A module's latest sweep: its power for the tile, and its curve and figures for the module's own view.
import { $, setFacts } from "./dom.js";
import { drawSweep } from "./drawings.js";
import { fetchJson, station } from "./station.js";
import { age, timeOfDay } from "./words.js";

const FIGURES = [["Isc", "isc_ma", "mA"], ["Voc", "voc_v", "V"], ["Pmax", "pmax_mw", "mW"], ["Fill factor", "fill_factor", ""]];
let index, sweep, asking;

const figure = (value) => (Math.abs(value) < 1000 ? value.toPrecision(4) : value.toFixed(0));

export function latestPower(module) {
  const latest = station.state.sweeps[module];
  if (!latest) return { text: station.flight.has_sweeps ? "No sweep yet" : "", old: false };
  return { text: "pmax_mw" in latest ? `Pmax ${figure(latest.pmax_mw)} mW` : "No Pmax in its sweep", old: latest.old };
}

export function openSweep(module) {
  [index, sweep] = [station.flight.has_sweeps ? module : undefined, undefined];
  $("sweep-panel").hidden = index === undefined;
  draw();
}

function draw() {
  if (index !== undefined) drawSweep($("sweep"), sweep);
}

async function fetchSweep() {
  const asked = index;
  asking = true;
  const answer = await fetchJson(`sweep?module=${encodeURIComponent(station.flight.modules[asked].name)}`).catch(() => undefined);
  asking = false;
  if (asked !== index || !answer?.number) return;
  sweep = answer;
  showFigures();
  draw();
}

// A cell whose curve depends on the way it is swept has a figure for each way, and may have none for both.
function figureWords(key, unit) {
  const words = (figures) => (key in figures ? `${figure(figures[key])} ${unit}`.trim() : "none");
  return sweep.up && !(key in sweep) ? `${words(sweep.up)} up, ${words(sweep.down)} down` : words(sweep);
}

// The figures are always those of the curve that is drawn.
function showFigures() {
  const { link, sweeps } = station.state, latest = sweeps[index];
  const mood = latest?.old ? "old" : "measured-now";
  $("sweep").classList.toggle("old", Boolean(latest?.old));
  setFacts($("sweep-facts"), !sweep || !latest ? [] : [
    ...FIGURES.map(([name, key, unit]) => [name, figureWords(key, unit), mood]),
    ["Caution", sweep.problem, "warn"],
    ["Temperature", "temperature_c" in sweep && `${sweep.temperature_c.toFixed(1)} °C`, mood],
    ["Points", `${sweep.voltage_v.length}, swept ${sweep.direction === "both" ? "up and down" : sweep.direction}`],
    ["Dropped", link.sweeps_dropped && `${link.sweeps_dropped} of ${link.sweeps_dropped + link.sweeps_good} sweeps of all modules`],
    ["Time", "time_ms" in sweep && `${timeOfDay(sweep.time_ms)} UTC, ${age(latest.age_s)} ago`, "derived-now"],
  ]);
}

export function showSweep() {
  if (index === undefined) return;
  const latest = station.state.sweeps[index];
  if (!latest && sweep) openSweep(index); // another flight has begun
  if (latest && latest.number !== sweep?.number && !asking) fetchSweep();
  showFigures();
}

addEventListener("resize", draw);
