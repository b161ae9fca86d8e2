// The chart of one value against another. Colour tells the time, so that a climb and a descent can be told apart.
import { asText, hovered, limitLines } from "./plot.js";
import { joined, timeOfDay } from "./words.js";

const title = ({ name, unit }) => ({ text: asText(joined([name, unit], ", ")) });

export function againstAnother(y, x) {
  function figure(data) {
    const trace = (name, offSun) => {
      const own = (values) => values.filter((_, i) => data.off_sun[i] === offSun);
      const hovertemplate = `${hovered("y", y.unit)} at ${hovered("x", x.unit)}<br>%{text} UTC<extra></extra>`;
      return { name, x: own(data.x), y: own(data.y), text: own(data.time_ms).map(timeOfDay), timesMs: own(data.time_ms), mode: "markers", hovertemplate };
    };
    const [{ timesMs, ...lit }, shaded] = [trace("scans", 0), trace("off sun", 1)];
    const ends = [Math.min(...timesMs), Math.max(...timesMs)].filter(Number.isFinite);
    const colorbar = { title: { text: "UTC" }, thickness: 10, outlinewidth: 0, tickvals: ends, ticktext: ends.map((ms) => timeOfDay(ms).slice(0, 5)) };
    const colorscale = [[0, "#2b7fd9"], [0.5, "#2a9d54"], [1, "#e2711d"]];
    // A flight spans three decades of pressure, and the cells are measured in the last.
    const scale = ({ role }, values) => (role === "pressure_mbar" && Math.max(...values) > 30 * Math.min(...values) ? { type: "log", dtick: 1 } : { type: "linear" });
    return {
      traces: [{ ...shaded, marker: { size: 4, color: "#8888" } }, { ...lit, showlegend: false, marker: { size: 5, color: timesMs, colorscale, colorbar } }],
      shapes: [...limitLines(y, "y"), ...limitLines(x, "x")],
      annotations: data.x.length ? [] : [{ text: "No scan has both values yet", xref: "paper", yref: "paper", showarrow: false }],
      xaxis: { title: title(x), ...scale(x, data.x) },
      yaxis: { title: title(y), ...scale(y, data.y) },
      showlegend: true,
    };
  }
  return { address: () => `pairs?columns=${x.column},${y.column}`, figure };
}
