// The one plot panel, which each view that has a plot borrows.
import { $, setText } from "./dom.js";
import { fetchJson } from "./station.js";

export const COLOURS = ["#2b7fd9", "#e2711d", "#2a9d54", "#a45de0", "#d6455d", "#a38a00", "#18a3a8"];
const NARROW_PX = 500;

let plotly, chart;

// plotly is large, so the page does without it until the first plot.
function loadPlotly() {
  plotly ??= new Promise((onload, fail) => {
    const onerror = () => {
      plotly = undefined;
      fail({ unanswered: true });
    };
    document.head.append(Object.assign(document.createElement("script"), { src: "plotly.js", onload, onerror }));
  });
  return plotly;
}

// plotly reads tags and %{templates} in labels.
export const asText = (name) => name.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll("%{", "%\u200b{");
export const hovered = (axis, unit) => `%{${axis}:.15~g} ${asText(unit)}`;

// A quantity's limits, as lines across the plot. `axis` is the one that the quantity is on.
export function limitLines(quantity, axis) {
  const across = axis === "y" ? "x" : "y";
  return ["low", "high"].filter((side) => side in quantity).map((side) => ({
    type: "line", [`${across}ref`]: "paper", [`${across}0`]: 0, [`${across}1`]: 1, [`${axis}0`]: quantity[side], [`${axis}1`]: quantity[side],
    line: { color: COLOURS[4], width: 2, dash: "dash" },
    showlegend: true, name: asText(`${side} limit ${quantity[side]} ${quantity.unit}`),
  }));
}

export async function drawPlot() {
  const shown = chart;
  if (!shown) return;
  try {
    const address = shown.address();
    const [data] = await Promise.all([fetchJson(address), loadPlotly()]);
    if (shown !== chart || address !== shown.address()) return;
    const style = getComputedStyle(document.body);
    const axis = { gridcolor: style.getPropertyValue("--edge"), zeroline: false, automargin: true, exponentformat: "power", minexponent: 9 };
    const titled = (own) => ({ ...axis, ...own, title: { ...own.title, standoff: 8 } });
    const { traces, xaxis, yaxis, ...more } = shown.figure(data);
    const layout = {
      uirevision: shown.opened,
      margin: { l: 10, r: 10, t: 30, b: 10 },
      paper_bgcolor: "#0000", plot_bgcolor: "#0000", font: { color: style.color },
      legend: { orientation: "h", y: 1, yanchor: "bottom", font: { size: innerWidth < NARROW_PX ? 10 : 12 } },
      xaxis: titled(xaxis), yaxis: titled(yaxis), ...more,
    };
    const first = !$("plot").on;
    await Plotly.react("plot", traces, layout, { displayModeBar: false, responsive: true, doubleClick: "autosize", showTips: false });
    if (first) $("plot").on("plotly_relayout", (change) => chart?.zoom?.(change) && drawPlot());
    setText($("plot-note"), "Drag to zoom in; double-click to zoom out.");
  } catch (error) {
    if (!error.unanswered) throw error;
    setText($("plot-note"), "⚠ The station is not answering: this plot is old.");
  }
}

// A chart has address(), of its data; figure(data), with its traces and layout;
// and may have zoom(change), which returns whether it needs other data now.
export function openPlot(parent, title, wanted) {
  chart = { ...wanted, opened: performance.now() };
  setText($("plot-title"), title);
  setText($("plot-note"), "Loading…");
  parent.append($("plot-panel"));
  $("plot-panel").hidden = false;
}

export function closePlot() {
  chart = undefined;
  $("plot-panel").hidden = true;
  window.Plotly?.purge("plot"); // never the last module's curve under the next one's name
}
