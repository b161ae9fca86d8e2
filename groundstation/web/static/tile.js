// One tile's own view: all that is known of it, beside its whole flight.
import { againstTime } from "./against-time.js";
import { $, link, setFacts, setText } from "./dom.js";
import { drawPlot, openPlot } from "./plot.js";
import { usualCauses } from "./plots.js";
import { isOld, reading, result } from "./readings.js";
import { station } from "./station.js";
import { openSweep, showSweep } from "./sweep.js";
import { joined, limits, moduleNumber, signed } from "./words.js";

let index;

function open(argument) {
  const { tiles, modules } = station.flight;
  index = tiles[Number(argument)] ? Number(argument) : 0;
  const tile = tiles[index];
  if (!tile) return location.replace("#cells");
  setText($("tile-title"), joined([tile.name, tile.word && `channel ${tile.word}`, modules[index]?.organization], " · "));
  $("previous").href = `#tile/${(index + tiles.length - 1) % tiles.length}`;
  $("next").href = `#tile/${(index + 1) % tiles.length}`;
  const levels = () => [["preflight", modules[index]?.preflight], ["AM0", result(index)?.value]];
  const causes = tile.kind === "word" ? [] : usualCauses().filter((each) => each.column !== tile.column);
  $("tile-against").replaceChildren(...(causes.length ? ["Plot against"] : []), ...causes.map((each) => link(each.name, `#plots/${tile.column}/${each.column}`)));
  openSweep(modules[index] && index);
  openPlot($("tile-plots"), "The whole flight", againstTime({ unit: tile.unit, lines: [tile], levels }));
}

function temperature(module) {
  const { temperatures_c = [], thermometers_c = [] } = station.state.judged;
  const { thermistors } = station.flight;
  const believed = thermistors.filter((_, i) => (thermometers_c[i] ?? null) !== null);
  const used = believed.includes(module.thermistor) ? [module.thermistor] : believed;
  if (!used.length) return [thermistors.length ? "unknown" : "not measured"];
  const text = `${temperatures_c[index].toFixed(1)} °C, ${used.length > 1 ? `the mean of ${used.length} thermistors` : `by ${used[0]}`}`;
  return [text, used.some((name) => isOld(`${name}_c`)) ? "old" : "measured-now"];
}

function moduleFacts(module) {
  const own = result(index);
  const counts = station.state.module_counts[index];
  return [
    ["Counts", counts === null ? "none" : `${counts ?? "–"}`, "measured-now"],
    ["Temperature", ...temperature(module)],
    ["AM0 result", own ? `${own.text} ${module.unit}` : "none yet", "large derived-now"],
    ["Caution", own?.caveat, "warn"],
    ["From", own && `${own.n} scans${own.text.includes("±") ? "; the uncertainty is at k\u00a0=\u00a02" : ""}`],
    ["Air and ozone", own && (own.atmosphere_pct === undefined ? "not removed" : `${signed(own.atmosphere_pct, 2)} %, in the result`)],
    ["Preflight", module.preflight ? `${moduleNumber(module.preflight, module.unit)} ${module.unit}` : "not given"],
    ["Difference", own?.change && `${own.change} from preflight`, "derived-now"],
    ["Remarks", station.state.am0.modules?.[index]?.remarks],
  ];
}

function show() {
  const { tiles, modules } = station.flight;
  if (!tiles[index]) return;
  const { text, flags, fault, old } = reading(tiles[index]);
  const held = station.state.held.includes(tiles[index].key) ? " (held)" : "";
  setFacts($("tile-facts"), [
    ["Now", `${text} ${tiles[index].unit}${held}`, old ? "large old" : "large measured-now"],
    ["Limits", limits(tiles[index]) && `${limits(tiles[index])} ${tiles[index].unit}`],
    ["Flags", joined([...new Set([fault, ...flags])], ", "), "warn"],
    ...(modules[index] ? moduleFacts(modules[index]) : []),
  ]);
  showSweep();
}

export const tileView = { open, show, refresh: drawPlot };
