// Polls the station, and shows the view that the address names: #cells, #tile/3, #track and so on.
import { showAlarms } from "./alarms.js";
import { $, setText } from "./dom.js";
import { eventsView } from "./events.js";
import { fieldsView } from "./fields.js";
import { offerNoteBox } from "./note.js";
import { closePlot } from "./plot.js";
import { plotsView } from "./plots.js";
import { ask, freshness, station } from "./station.js";
import { showLink, showStatus } from "./status.js";
import { tileView } from "./tile.js";
import { cellsView } from "./tiles.js";
import { showLastFix, trackView } from "./track.js";
import { joined } from "./words.js";

const POLL_MS = 500;
const REFRESH_MS = 3000;

// A view may have: open(...arguments), called when it is chosen; show(), called with each state;
// and refresh(), called every few seconds to fetch what only that view needs.
const VIEWS = { cells: cellsView, tile: tileView, track: trackView, plots: plotsView, fields: fieldsView, events: eventsView };
let view;

// A failed request is expected while the station is away, and the alarm bar says so.
const unlessUnanswered = (error) => error.unanswered || console.error(error);
const refresh = async () => view?.refresh?.();

function openView() {
  if (!station.flight) return;
  const [asked, ...rest] = location.hash.slice(1).split("/");
  const name = Object.hasOwn(VIEWS, asked) ? asked : "cells";
  for (const each of Object.keys(VIEWS)) $(`${each}-view`).hidden = each !== name;
  for (const tab of document.querySelectorAll("nav a")) {
    tab.classList.toggle("chosen", tab.hash === `#${name === "tile" ? "cells" : name}`);
  }
  closePlot();
  view = VIEWS[name];
  view.open?.(...rest);
  view.show?.();
  refresh().catch(unlessUnanswered);
}

async function poll() {
  if (await ask()) {
    const { flight, state } = station;
    setText($("title"), joined([flight.name && `Flight ${flight.name}`, state.station], " · "));
    setText(document.querySelector("nav a"), flight.modules.length ? "Cells" : "Values");
    offerNoteBox();
    openView();
  }
  showStatus();
  view.show?.();
  showFreshness();
}

function showFreshness() {
  const now = freshness();
  const { state } = station;
  document.body.classList.toggle("stale", now.stale);
  document.body.classList.toggle("gone", now.gone);
  showLink(now);
  showAlarms(now);
  if (state) showLastFix(now);
  const marks = [state?.origin_warning && state.origin.toUpperCase(), now.stale && "OLD DATA"];
  document.title = joined([...marks, state?.station ?? "groundstation"], " · ");
}

const ticker = new Worker("ticker.js");
ticker.addEventListener("message", showFreshness);

// The next step waits for the last, so that requests never pile up.
function repeat(step, everyMs) {
  let dueMs = 0;
  ticker.addEventListener("message", async () => {
    if (performance.now() < dueMs) return;
    dueMs = Infinity;
    await step().catch(unlessUnanswered);
    dueMs = performance.now() + everyMs - 50;
  });
}

const setTheme = (dark) => document.documentElement.classList.toggle("dark", dark);
setTheme(JSON.parse(localStorage.getItem("dark")) ?? matchMedia("(prefers-color-scheme: dark)").matches);
$("theme").onclick = () => localStorage.setItem("dark", setTheme());
// Coming back to the tiles finds them as they were left.
let tilesScrollY = 0;
history.scrollRestoration = "manual";
addEventListener("hashchange", () => {
  if (view === cellsView) tilesScrollY = scrollY;
  openView();
  scrollTo(0, view === cellsView ? tilesScrollY : 0);
});
repeat(poll, POLL_MS);
repeat(refresh, REFRESH_MS);
