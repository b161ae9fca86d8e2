// The grid of tiles: one for each module and each value with limits or a unit; without modules, for each field or word.
import { $, element, link, setText, shape } from "./dom.js";
import { reading, result } from "./readings.js";
import { fetchJson, station } from "./station.js";
import { latestPower } from "./sweep.js";
import { limits } from "./words.js";

const SMALLEST_EM = { width: 10.9, height: 6.6 };
const NAME_EM = { width: 9.4, channel: 2.8, line: 1.15 };
const FLAT_PART = 0.015;
let tiles = [];

function open() {
  tiles = station.flight.tiles.map((tile, index) => {
    const node = Object.assign(link("", `#tile/${index}`), { className: "tile", title: tile.name });
    const parts = Object.fromEntries(["name", "channel", "value", "flags", "power", "result", "remark"].map((name) => [name, element("span", name)]));
    const svg = shape("svg", { viewBox: "0 -1 60 22", preserveAspectRatio: "none" });
    const path = svg.appendChild(shape("path", {}));
    parts.name.textContent = tile.name;
    parts.channel.textContent = tile.word ? `ch ${tile.word}` : "";
    parts.value.dataset.unit = tile.unit;
    if (tile.kind === "field" && limits(tile)) parts.remark.textContent = `Limits: ${limits(tile)} ${tile.unit}`;
    node.appendChild(element("div")).append(parts.name, parts.channel, parts.value, svg, parts.flags, parts.power, parts.result, parts.remark);
    return { ...tile, node, parts, path };
  });
  $("tiles").replaceChildren(...tiles.map((tile) => tile.node));
  arrange();
}

// A name is never cut, as two may differ only at their ends. The tiles grow by the lines that the longest needs.
function smallestHeightEm() {
  const pen = document.createElement("canvas").getContext("2d");
  pen.font = `600 100px ${getComputedStyle($("tiles")).fontFamily}`;
  const lines = tiles.map((tile) => Math.ceil(pen.measureText(tile.name).width / 100 / (NAME_EM.width - (tile.word ? NAME_EM.channel : 0))));
  return SMALLEST_EM.height + NAME_EM.line * (Math.max(1, ...lines) - (station.flight.has_sweeps ? 0 : 1));
}

// The number of columns that makes the tiles largest. If even then they would be too small, the page scrolls.
function arrange() {
  const grid = $("tiles");
  const em = parseFloat(getComputedStyle(grid).fontSize);
  const [width, height] = [grid.clientWidth, innerHeight - grid.getBoundingClientRect().top - scrollY];
  const heightEm = smallestHeightEm();
  const most = Math.max(1, Math.floor(width / (SMALLEST_EM.width * em)));
  const scale = (columns) => Math.min(width / columns / SMALLEST_EM.width, height / Math.ceil(tiles.length / columns) / heightEm);
  let best = most;
  for (let columns = most - 1; columns >= 1; columns--) if (scale(columns) >= scale(best)) best = columns;
  grid.style.setProperty("--columns", scale(best) < em ? most : best);
  grid.style.setProperty("--height", heightEm);
}

function show() {
  tiles.forEach((tile, index) => {
    const { text, flags, fault, old } = reading(tile);
    tile.parts.value.classList.toggle("old", Boolean(old));
    setText(tile.parts.value, text);
    tile.parts.value.style.setProperty("--length", text.length + tile.unit.length / 2);
    setText(tile.parts.flags, fault ?? flags.join(", "));
    tile.node.classList.toggle("flagged", Boolean(fault || flags.length));
    if (tile.kind !== "module") return;
    const own = result(index), power = latestPower(index);
    setText(tile.parts.power, power.text);
    tile.parts.power.classList.toggle("old", power.old);
    setText(tile.parts.result, own ? `AM0 ${own.text}` : "No result yet");
    setText(tile.parts.remark, own?.caveat ?? (own?.change ? `${own.change} from preflight` : ""));
  });
}

function sparkPath(line) {
  const known = line.filter((value) => value !== null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  // A little noise must not fill the tile and look like a fault.
  const range = Math.max(high - low, FLAT_PART * Math.max(high, -low)) || 1;
  const y = (value) => (10 - (20 * (value - (low + high) / 2)) / range).toFixed(1);
  return line.map((value, x) => (value === null ? "" : `${(line[x - 1] ?? null) === null ? "M" : "L"}${x} ${y(value)}h0`)).join("");
}

async function refresh() {
  const { lines } = await fetchJson("sparks");
  tiles.forEach((tile, i) => tile.path.setAttribute("d", sparkPath(lines[i] ?? [])));
}

addEventListener("resize", arrange);
export const cellsView = { open, show, refresh };
