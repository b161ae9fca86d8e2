// Numbers as people read them.
const twoDigits = (value) => String(Math.floor(value)).padStart(2, "0");

export const signed = (value, digits) => (Number(value.toFixed(digits)) < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);
export const duration = (s) => `${Math.floor(s / 3600)}:${twoDigits((s / 60) % 60)}:${twoDigits(s % 60)}`;
export const dateAndTime = (ms) => new Date(ms).toISOString().slice(0, 23).replace("T", " ");
export const timeOfDay = (ms) => dateAndTime(ms).slice(11, 19);
export const kilometres = (km) => (km < 1 ? `${Math.round(1000 * km)} m` : `${km.toFixed(1)} km`);
export const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
export const joined = (parts, separator) => parts.filter(Boolean).join(separator);

export function age(s) {
  if (s < 120) return `${s < 10 ? s.toFixed(1) : Math.floor(s)} s`;
  return s < 7200 ? `${Math.floor(s / 60)} min` : `${(s / 3600).toFixed(1)} h`;
}

export function size(bytes) {
  if (bytes < 2e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 2e9 ? `${Math.floor(bytes / 1e6)} MB` : `${Math.floor(bytes / 1e9)} GB`;
}

// To the `decimals` that its step can resolve, or else to five digits. Nothing before the point is ever rounded.
export function sensible(value, decimals) {
  const needed = decimals ?? 4 - Math.floor(Math.log10(Math.abs(value) || 1));
  return `${+value.toFixed(Math.min(Math.max(needed, 2), 100))}`;
}

// Four or five digits, whether a module gives 2 mV or 2,000. A small cell's current may be microamps.
export function moduleNumber(value, unit) {
  const size = Math.abs(value);
  return value.toFixed(unit === "mA" && size < 0.1 ? 5 : size < 5 ? 3 : size < 1000 ? 2 : 1);
}

export function limits({ low, high }) {
  if (low === undefined) return high === undefined ? "" : `at most ${high}`;
  return high === undefined ? `at least ${low}` : `${low} to ${high}`;
}
