// What a tile reads now, what is wrong with that, and its module's result. For the tiles and a tile's own view.
import { station } from "./station.js";
import { moduleNumber, sensible, signed } from "./words.js";

const FLAGS = { parity: "parity error", jump: "jumped", extrapolated: "beyond references", out_of_range: "out of range" };

// A value is old when its own kind of packet is overdue, though others still come.
export const isOld = (key) => station.state.old.includes(key);

export function reading(tile) {
  const { scan, faults } = station.state;
  const own = scan.flags.filter((flag) => flag.slice(0, flag.lastIndexOf(":")) === tile.name);
  const flags = own.map((flag) => flag.slice(tile.name.length + 1)).map((flag) => FLAGS[flag] ?? flag);
  if (tile.kind === "word") return { text: `${(flags.length ? undefined : scan.counts?.[tile.word - 1]) ?? "–"}`, flags };
  const isModule = tile.kind === "module";
  if (isModule && tile.word && scan.flags.includes("uncalibrated")) flags.push("uncalibrated");
  const fault = [tile.name, tile.key].filter((name) => Object.hasOwn(faults, name)).map((name) => faults[name])[0];
  const value = Object.hasOwn(scan, tile.key) ? scan[tile.key] : undefined;
  const text = value === undefined ? "–" : isModule ? moduleNumber(value, tile.unit) : sensible(value, tile.decimals);
  return { text, flags, fault, old: isOld(tile.key) };
}

// `caveat` is why the value is not yet one to quote.
export function result(index) {
  const { am0 } = station.state;
  const row = am0.modules?.[index];
  if (row?.value === undefined) return undefined;
  const { preflight } = station.flight.modules[index];
  let caveat;
  if (am0.at_float === undefined) caveat = "altitude unknown";
  else if (!am0.at_float) caveat = "not yet at float";
  else if (!am0.enough) caveat = "too few scans yet";
  else if (row.temperature_corrected !== "yes") caveat = "not temp. corrected";
  const change = preflight && !caveat ? `${signed(100 * (row.value / preflight - 1), 1)} %` : undefined;
  return { ...row, caveat, change };
}
