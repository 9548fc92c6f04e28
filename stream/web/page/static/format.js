// Numbers, times and names in words.

import { CAUSES } from "./declared.js";

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const twoDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 2 });
const threeDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export const count = (value) => whole.format(value);
export const counted = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const capital = (text) => text[0].toUpperCase() + text.slice(1);
export const hours = (value) => (value < 1 ? `${twoDigits.format(value * 60)} min` : `${threeDigits.format(value)} h`);
export const distance = (km) => `${km < 10 ? km.toFixed(1) : count(km)} km`;
export const timeOfDay = (time) => new Date(time).toISOString().slice(11, 16);
export const dateAndTime = (time) => `${new Date(time).toISOString().slice(0, 19).replace("T", " ")} UTC`;

export function figure(value) {
  if (value === 0 || value >= 1000) return count(value);
  if (value < 1e-4) return value.toExponential(1);
  return value < 1 ? value.toPrecision(2) : threeDigits.format(value);
}

export const percent = (fraction) => (fraction > 0 && fraction < 1e-6 ? "<0.0001%" : `${figure(fraction * 100)}%`);

export function duration(seconds) {
  if (seconds < 90) return `${count(Math.max(seconds, 0))} s`;
  if (seconds < 5400) return `${count(seconds / 60)} min`;
  return seconds < 172_800 ? `${twoDigits.format(seconds / 3600)} h` : `${count(seconds / 86_400)} days`;
}

export const leadingCause = (causes) => CAUSES.reduce((best, cause) => (causes[cause.name] > causes[best.name] ? cause : best)).name;
export const measured = (weather, { name, unit }) => `${weather[name].toFixed(1)} ${unit}`;
// An unknown measurement reads 0, which must never be shown.
export const isUnknown = (weather, { name }) => weather.unknown.includes(name);

const KINDS = { overhead: "overhead line", sop: "soft open point" };
export const kindName = (kind) => KINDS[kind] ?? kind;
