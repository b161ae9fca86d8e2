// Every value and raw word of the last scan, for bringing up a payload's firmware.
import { $, element, setFacts, setText } from "./dom.js";
import { isOld } from "./readings.js";
import { station } from "./station.js";
import { joined } from "./words.js";

const ITEMS_SHOWN = 200;

function showValues() {
  const { scan, held } = station.state;
  const { quantities, lists, tiles } = station.flight;
  const words = (value) => (Array.isArray(value) ? value.slice(0, ITEMS_SHOWN).map((item) => item ?? "–").join(" ") + (value.length > ITEMS_SHOWN ? " …" : "") : `${value}`);
  const fact = ({ key, unit }, href) => {
    const text = Object.hasOwn(scan, key) ? joined([words(scan[key]), unit, held.includes(key) && "(held)"], " ") : "no value";
    return [key, text, isOld(key) ? "old" : "measured-now", href];
  };
  const [modules, others] = [true, false].map((wanted) => quantities.filter((each) => (each.kind === "module") === wanted));
  const head = ["time", "received", "packet", "counter", "on_sun"].filter((key) => key in scan && !others.some((each) => each.key === key));
  setFacts($("values"), [
    ...head.map((key) => fact({ key })),
    ["flags", scan.flags.join(", ") || "none", "measured-now"],
    ...others.map((each) => fact(each, `#plots/${each.column}`)),
    ...modules.map((each) => fact(each, `#tile/${tiles.findIndex((tile) => tile.key === each.key)}`)),
    ...lists.map((each) => fact(each)),
  ]);
}

// A frame's bytes are sent without its sync.
const firstRawByte = () => (station.flight.framing === "sync" ? station.flight.first_byte ?? 0 : 0);

function showWords() {
  const { counts = [] } = station.state.scan;
  const { words, word_bits, framing, first_byte } = station.flight;
  const grid = $("words");
  while (grid.children.length > counts.length) grid.lastChild.remove();
  while (grid.children.length < counts.length) {
    const index = grid.children.length;
    // Words are numbered from 1 and bytes from 0, as in the flight file.
    const name = words[index]?.replace(/^word-\d+$/, first_byte === null ? "" : `(byte ${first_byte + index})`);
    const place = words.length ? `${index + 1} ${name}` : `${firstRawByte() + index}`;
    grid.appendChild(Object.assign(element("div"), { title: place })).append(element("small", "", place), element("b", "measured-now"), element("code", "measured-now"));
  }
  counts.forEach((count, index) => {
    const [, decimal, hex] = grid.children[index].children;
    setText(decimal, `${count}`);
    setText(hex, `0x${count.toString(16).toUpperCase().padStart(Math.ceil(word_bits / 4), "0")}`);
  });
  $("line").hidden = framing !== "lines";
  if (framing === "lines") setText($("line"), new TextDecoder().decode(Uint8Array.from(counts)));
}

function open() {
  const { words, word_bits } = station.flight;
  setText($("words-title"), words.length ? `Raw words of ${word_bits} bits, from 1 after the sync` : `Raw bytes, from ${firstRawByte()}`);
  $("words").replaceChildren();
}

function show() {
  showValues();
  showWords();
}

export const fieldsView = { open, show };
