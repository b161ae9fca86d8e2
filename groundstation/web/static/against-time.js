// The chart of values against time. plotly shows a number of milliseconds in the browser's own zone,
// but a date in text just as it is written, so every time is given to it as text.
import { $ } from "./dom.js";
import { COLOURS, asText, hovered, limitLines } from "./plot.js";
import { dateAndTime } from "./words.js";

const NOTE_SHOWN = 16, NOTE_LINE = /.{1,40}(?:\s|$)|.{1,40}/gu, NOTE_AT_THE_END_MS = 5000;

const fromText = (text) => Date.parse(`${text.replace(" ", "T")}${"T00:00".slice(Math.min(6, text.length - 10))}Z`);

// Each bin's lowest and highest, so that no spike is hidden; null leaves a gap as a gap.
function envelope(timesMs, stepMs, low, high) {
  const falling = (i) => low[i + 1] < low[i - 1];
  return {
    x: timesMs.flatMap((ms) => [ms - stepMs / 4, ms + stepMs / 4]).map(dateAndTime),
    y: low.flatMap((value, i) => (falling(i) ? [high[i], value] : [value, high[i]])),
  };
}

function traces(data, { unit, lines, levels, relative }) {
  const timesMs = data.off_sun.map((_, i) => data.start_ms + (i + 0.5) * data.step_ms);
  const x = timesMs.map(dateAndTime);
  const common = { mode: "lines", hovertemplate: `${hovered("y", unit)}<br>%{x|%H:%M:%S} UTC` };
  if (!lines.length) return [{ ...common, x, y: data.lost_pct, name: "lost", fill: "tozeroy" }];
  const drawn = lines.map(({ name }, k) => {
    const [low, high] = [data.low[k], data.high[k]];
    const drift = (value, i) => (value === null ? null : +((value + high[i]) / 2 - data.median[k]).toFixed(2));
    const points = relative ? { x, y: low.map(drift) } : envelope(timesMs, data.step_ms, low, high);
    return { ...common, ...points, name: asText(name), line: { width: 1.3, color: COLOURS[k % COLOURS.length] } };
  });
  (levels?.() ?? []).forEach(([name, value], k) => {
    if (value) drawn.push({ ...common, name, x: [x[0], x.at(-1)], y: [value, value], line: { width: 1.3, dash: "dash", color: COLOURS[k + 1] } });
  });
  if (data.off_sun.includes(1)) {
    drawn.push({ x, y: data.off_sun, yaxis: "y2", name: "off sun", mode: "none", line: { shape: "hvh" }, fill: "tozeroy", fillcolor: "#8885", hoverinfo: "skip" });
  }
  return drawn;
}

function noteMarks({ notes, start_ms, step_ms, off_sun }) {
  const endMs = start_ms + step_ms * off_sun.length + NOTE_AT_THE_END_MS;
  const shown = notes.filter((note) => note.time_ms >= start_ms && note.time_ms <= endMs);
  const brief = (letters) => (letters.length > NOTE_SHOWN ? `${letters.slice(0, NOTE_SHOWN).join("")}…` : letters.join(""));
  return {
    shapes: shown.map(({ time_ms }) => (
      { type: "line", x0: dateAndTime(time_ms), x1: dateAndTime(time_ms), yref: "paper", y0: 0, y1: 1, line: { color: COLOURS[3], width: 1, dash: "dot" } }
    )),
    annotations: shown.map(({ time_ms, text }) => ({
      x: dateAndTime(time_ms), xanchor: "right", yref: "paper", y: 1, yanchor: "top", textangle: -90, showarrow: false,
      text: asText(brief([...text])), hovertext: text.match(NOTE_LINE).map(asText).join("<br>"), font: { color: COLOURS[3], size: 11 },
      bgcolor: getComputedStyle(document.body).getPropertyValue("--card"),
    })),
  };
}

// `lines` are quantities; with none, it shows the frames lost. levels() gives [name, value] for each level line.
// With `relative`, each line is shown from its median over the whole flight.
export function againstTime(wanted) {
  const { unit, lines } = wanted;
  let span = "";
  return {
    address: () => `history?columns=${lines.map((line) => line.column)}${span}`,
    figure(data) {
      const { shapes, annotations } = noteMarks(data);
      const limits = lines.flatMap((line) => limitLines(line, "y").map((each) => (
        lines.length > 1 ? { ...each, name: `${asText(line.name)}: ${each.name}` } : each
      )));
      return {
        traces: traces(data, wanted), shapes: [...shapes, ...limits], annotations,
        xaxis: { type: "date", title: { text: "UTC" } },
        yaxis: { title: { text: asText(unit) }, fixedrange: true, ...(lines.length ? {} : { range: [0, 101] }) },
        yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
      };
    },
    zoom(change) {
      const [from, to] = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (change["xaxis.autorange"]) span = "";
      else if (from === undefined && to === undefined) return false;
      else {
        const [fromMs, toMs] = $("plot").layout.xaxis.range.map(fromText);
        span = `&from_ms=${fromMs}&to_ms=${Math.max(toMs, fromMs + 1)}`;
      }
      return true;
    },
  };
}
