// The list of past alarms, notes and commands.
import { $, element } from "./dom.js";
import { fetchJson, station } from "./station.js";
import { dateAndTime, timeOfDay } from "./words.js";

const KINDS = { alarm: ["Alarm", "bad"], cleared: ["Cleared", "good"], note: ["Note", "note"], command: ["Command", "warn"] };
let shown;

function row({ kind, time_ms, text }, today) {
  const [words, mood] = KINDS[kind];
  const time = dateAndTime(time_ms).startsWith(today) ? timeOfDay(time_ms) : dateAndTime(time_ms).slice(0, 19);
  const item = element("li");
  item.append(element("time", "", `${time} UTC`), element("b", mood, words), element("span", "", text));
  return item;
}

async function refresh() {
  const { events } = await fetchJson("events");
  const today = dateAndTime(station.state.now_ms).slice(0, 10);
  const key = JSON.stringify([today, station.state.recording, events.length, events[0]]);
  if (key === shown) return;
  shown = key;
  const rows = events.flatMap((event, i) => {
    const isOfAnotherRun = event.recording !== (events[i - 1] ?? station.state).recording;
    return [...(isOfAnotherRun ? [element("li", "run", `From the earlier recording ${event.recording}`)] : []), row(event, today)];
  });
  $("events").replaceChildren(...(rows.length ? rows : [element("li", "", "None yet")]));
}

export const eventsView = { refresh };
