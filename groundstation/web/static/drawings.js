// The track from above, altitude against time, and a sweep. Plain SVG in pixels, so that a phone need not load plotly.
import { shape } from "./dom.js";
import { timeOfDay } from "./words.js";

const LABEL_PX = { x: 32, y: 11 }; // from its middle to its edge
const MOST_DOTS = 100;
const MINUTES = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440];

function roundStep(atLeast) {
  const power = 10 ** Math.floor(Math.log10(atLeast));
  return power * [1, 2, 5, 10].find((factor) => power * factor >= atLeast);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.max(0, Math.floor(high / step) - first + 1) }, (_, i) => +((first + i) * step).toPrecision(12));
}

const label = (x, y, text, anchor, className = "") => shape("text", { x, y, "text-anchor": anchor, class: className }, text);
const dot = ([cx, cy], r, className) => shape("circle", { cx, cy, r, class: className });

// One path for each class that classOf(i) gives to the step that ends at point i.
function lines(points, classOf) {
  const paths = {};
  for (let i = 1; i < points.length; i++) {
    const start = i > 1 && classOf(i - 1) === classOf(i) ? "" : `M${points[i - 1]}`;
    paths[classOf(i)] = `${paths[classOf(i)] ?? ""}${start}L${points[i]}`;
  }
  return Object.entries(paths).map(([className, d]) => shape("path", { d, class: className }));
}

// Where a label can stand without touching the track, another label or the edge.
class Room {
  constructor(width, height, track) {
    Object.assign(this, { width, height, taken: [] });
    track.forEach((point, i) => {
      const before = track[i - 1] ?? point;
      const steps = Math.ceil(Math.hypot(point[0] - before[0], point[1] - before[1]) / 4) || 1;
      for (let step = 1; step <= steps; step++) this.take(before.map((from, k) => from + ((point[k] - from) * step) / steps));
    });
  }

  take([x, y], isLabel = false) {
    this.taken.push({ x, y, reachX: LABEL_PX.x * (isLabel ? 2 : 1), reachY: LABEL_PX.y * (isLabel ? 1.6 : 1) });
  }

  isFree([x, y]) {
    const inside = x > LABEL_PX.x && x < this.width - LABEL_PX.x && y > LABEL_PX.y && y < this.height - LABEL_PX.y;
    return inside && this.taken.every((each) => Math.abs(x - each.x) > each.reachX || Math.abs(y - each.y) > each.reachY);
  }
}

// The rings are labelled along the bearing that has room for the most labels.
function rings(site, pxPerKm, room) {
  const reachKm = Math.hypot(Math.max(site[0], room.width - site[0]), Math.max(site[1], room.height - site[1])) / pxPerKm;
  const stepKm = roundStep(reachKm / Math.min(7, (reachKm * pxPerKm) / 45));
  const radiiKm = multiples(stepKm, stepKm / 2, reachKm);
  const along = (degrees) => radiiKm
    .map((km) => [site[0] + km * pxPerKm * Math.sin((degrees * Math.PI) / 180), site[1] - km * pxPerKm * Math.cos((degrees * Math.PI) / 180), km])
    .filter((spot) => room.isFree(spot));
  const best = multiples(15, 0, 359).map(along).reduce((most, spots) => (spots.length > most.length ? spots : most));
  return [...radiiKm.map((km) => dot(site, km * pxPerKm, "grid")), ...best.map(([x, y, km]) => label(x, y + 4, `${km} km`, "middle", "ring"))];
}

export function drawPlan(svg, { plan, landing }) {
  const { width, height } = svg.getBoundingClientRect();
  if (!plan || !width) return svg.replaceChildren(label(width / 2, height / 2, "No position yet", "middle"));
  const extent = (key) => {
    const all = [-0.3, 0.3, ...plan[key], ...(landing ? [landing[key] - landing.radius_km, landing[key] + landing.radius_km] : [])];
    return [Math.min(...all), Math.max(...all)];
  };
  const [[west, east], [south, north]] = [extent("east_km"), extent("north_km")];
  const pxPerKm = Math.min((width - 70) / (east - west), (height - 60) / (north - south));
  const at = (eastKm, northKm) => [width / 2 + pxPerKm * (eastKm - (west + east) / 2), height / 2 - pxPerKm * (northKm - (south + north) / 2)];
  const site = at(0, 0);
  const points = plan.east_km.map((eastKm, i) => at(eastKm, plan.north_km[i]));

  const last = points.at(-1);
  const end = landing && at(landing.east_km, landing.north_km);
  const room = new Room(width, height, [...points, ...(end ? [end] : [])]);
  room.take(site);

  const named = ([x, y], text) => {
    const around = [[0, 18], [0, -18], [42, 0], [-42, 0], [38, 18], [-38, 18], [38, -18], [-38, -18], [0, 34], [0, -34], [-38, 34], [-38, -34]];
    const spots = around.map(([dx, dy]) => [x + dx, y + dy]);
    const spot = spots.find((each) => room.isFree(each)) ?? [Math.min(Math.max(x, 35), width - 35), y + 18];
    room.take(spot, true);
    return label(spot[0], spot[1] + 4, text, "middle", "named");
  };
  const names = [named(last, "Last fix"), ...(end ? [named(end, "Landing")] : []), named(site, plan.centre)];

  const drawn = rings(site, pxPerKm, room);
  if (end) drawn.push(dot(end, landing.radius_km * pxPerKm, "landing"), shape("path", { d: `M${last}L${end}`, class: "unheard" }));
  drawn.push(...lines(points, (i) => (plan.gap[i] ? "unheard" : plan.falling[i] ? "falling" : "flown")));
  if (end) drawn.push(shape("path", { d: `M${end}m-5 -5l10 10m0 -10l-10 10`, class: "falling" }));
  drawn.push(shape("path", { d: `M${site}m0 -7l6 11h-12z`, class: "site" }), dot(last, 5, "payload"));
  svg.replaceChildren(...drawn, ...names);
}

export function drawProfile(svg, { time_ms, altitude_km, gap }) {
  const { width, height } = svg.getBoundingClientRect();
  if (!time_ms.length || !width) return svg.replaceChildren(label(width / 2, height / 2, "No altitude yet", "middle"));
  const [left, right, top, bottom] = [32, width - 18, 10, height - 22];
  const [startMs, endMs] = [time_ms[0], Math.max(time_ms.at(-1), time_ms[0] + 120e3)];
  const [lowKm, highKm] = [Math.min(0, ...altitude_km), 1.05 * Math.max(1, ...altitude_km)];
  const x = (ms) => left + ((right - left) * (ms - startMs)) / (endMs - startMs);
  const y = (km) => bottom - ((bottom - top) * (km - lowKm)) / (highKm - lowKm);
  const neededMinutes = ((endMs - startMs) / 60e3) * (60 / (right - left));
  const stepMs = 60e3 * (MINUTES.find((minutes) => minutes >= neededMinutes) ?? neededMinutes);
  const points = time_ms.map((ms, i) => [x(ms), y(altitude_km[i])]);
  svg.replaceChildren(
    ...multiples(roundStep((highKm - lowKm) / 8), lowKm, highKm).flatMap((km) => (
      [shape("path", { d: `M${left} ${y(km)}H${right}`, class: "grid" }), label(left - 5, y(km) + 4, `${km}`, "end")]
    )),
    ...multiples(stepMs, startMs, endMs).flatMap((ms) => (
      [shape("path", { d: `M${x(ms)} ${top}V${bottom}`, class: "grid" }), label(x(ms), height - 6, timeOfDay(ms).slice(0, 5), "middle")]
    )),
    ...lines(points, (i) => (gap[i] ? "unheard" : "flown")),
    dot(points.at(-1), 5, "payload"),
  );
}

// Instruments differ in their signs. The curve is turned so that its figures, which are positive, can be read from it.
function upright({ voltage_v, current_ma }) {
  const extreme = (better) => voltage_v.reduce((best, volts, i) => (better(Math.abs(volts), Math.abs(voltage_v[best])) ? i : best), 0);
  const [atShort, atOpen] = [extreme((a, b) => a < b), extreme((a, b) => a > b)];
  const [forVolts, forMa] = [Math.sign(voltage_v[atOpen]) || 1, Math.sign(current_ma[atShort]) || 1];
  return voltage_v.map((volts, i) => [forVolts * volts, forMa * current_ma[i]]);
}

// The points in the order sent, so that a sweep up and down shows its loop.
export function drawSweep(svg, sweep) {
  const { width, height } = svg.getBoundingClientRect();
  const pairs = sweep ? upright(sweep) : [];
  if (!pairs.length || !width) return svg.replaceChildren(label(width / 2, height / 2, "No sweep yet", "middle"));
  const [left, right, top, bottom] = [48, width - 26, 22, height - 22];
  const [[lowV, highV], [lowMa, highMa]] = [0, 1].map((k) => {
    const [low, high] = pairs.reduce(([least, most], pair) => [Math.min(least, pair[k]), Math.max(most, pair[k])], [0, 0]);
    return [low, high + 0.05 * (high - low || 1)];
  });
  const x = (volts) => left + ((right - left) * (volts - lowV)) / (highV - lowV);
  const y = (ma) => bottom - ((bottom - top) * (ma - lowMa)) / (highMa - lowMa);
  const points = pairs.map(([volts, ma]) => [x(volts), y(ma)]);
  svg.replaceChildren(
    ...multiples(roundStep(((highMa - lowMa) * 30) / (bottom - top)), lowMa, highMa).flatMap((ma) => (
      [shape("path", { d: `M${left} ${y(ma)}H${right}`, class: "grid" }), label(left - 5, y(ma) + 4, `${ma}`, "end")]
    )),
    ...multiples(roundStep(((highV - lowV) * 50) / (right - left)), lowV, highV).flatMap((volts) => (
      [shape("path", { d: `M${x(volts)} ${top}V${bottom}`, class: "grid" }), label(x(volts), height - 6, `${volts}`, "middle")]
    )),
    label(left - 5, 12, "mA", "end", "named"), label(width - 2, bottom + 4, "V", "end", "named"),
    ...lines(points, () => "flown"),
    ...(points.length <= MOST_DOTS ? points.map((point) => dot(point, 3, "point")) : []),
  );
}
