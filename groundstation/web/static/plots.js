// The view of plots: #plots/temperatures, references or loss; #plots/7 for a column; #plots/7/9 for one against another.
import { againstAnother } from "./against-another.js";
import { againstTime } from "./against-time.js";
import { $, link } from "./dom.js";
import { drawPlot, openPlot } from "./plot.js";
import { station } from "./station.js";
import { joined } from "./words.js";

const TIME = "time";

function choices() {
  const { quantities, references } = station.flight;
  const temperatures = quantities.filter((each) => each.role === "temperature");
  const drifts = references.map((each) => ({ name: `${each.mv} mV (ch ${each.channel})`, column: each.column }));
  return {
    ...(temperatures.length && { temperatures: { tab: "Temperatures", title: "Temperatures", unit: "°C", lines: temperatures } }),
    ...(drifts.length && {
      references: { tab: "References", title: "Drift of the references", unit: "counts from the median", lines: drifts, relative: true },
    }),
    loss: { tab: "Frame loss", title: "Frame loss", unit: "% of frames lost", lines: [] },
  };
}

// What a module's reading is most often plotted against.
export function usualCauses() {
  const { quantities } = station.flight;
  return ["temperature", "sun_angle_deg", "pressure_mbar", "altitude_m"].flatMap((role) => quantities.find((each) => each.role === role) ?? []);
}

function offerPair(y, x) {
  const options = () => station.flight.quantities.map((each) => new Option(joined([each.name, each.unit], ", "), each.column));
  $("pair-y").replaceChildren(...options());
  $("pair-x").replaceChildren(new Option("time", TIME), ...options());
  [$("pair-y").value, $("pair-x").value] = [y.column, x?.column ?? TIME];
}

function open(first, second) {
  const { quantities } = station.flight;
  const [y, x] = [first, second].map((column) => quantities.find((each) => `${each.column}` === column));
  const offered = choices();
  const chosen = y ? undefined : Object.hasOwn(offered, first) ? first : Object.keys(offered)[0];
  const tabs = Object.entries(offered).map(([key, { tab }]) => [tab, key, key === chosen]);
  if (quantities.length) {
    const cause = usualCauses().find((each) => each !== quantities[0]) ?? quantities.at(-1);
    tabs.push(["One against another", `${quantities[0].column}/${cause.column}`, Boolean(y)]);
  }
  $("plot-choices").replaceChildren(...tabs.map(([tab, address, isChosen]) => Object.assign(link(tab, `#plots/${address}`), { className: isChosen ? "chosen" : "" })));
  $("pair").hidden = !y;
  if (!y) return openPlot($("plots-view"), offered[chosen].title, againstTime(offered[chosen]));
  offerPair(y, x);
  if (x) openPlot($("plots-view"), `${y.name} against ${x.name}`, againstAnother(y, x));
  else openPlot($("plots-view"), y.name, againstTime({ unit: y.unit, lines: [y] }));
}

$("pair").onchange = () => (location.hash = `plots/${$("pair-y").value}/${$("pair-x").value}`);
export const plotsView = { open, refresh: drawPlot };
