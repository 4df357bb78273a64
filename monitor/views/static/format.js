// This module formats numbers and times for people to read. Times are in UTC, as everywhere in Strainwatch.

const TIME_UNITS = [["years", 365.25 * 86400], ["days", 86400], ["h", 3600], ["min", 60], ["s", 1]];
const WHY_UNKNOWN = {
  idle: "its damage has stopped growing",
  "too little data": "too little data so far",
  unsteady: "the load is too unsteady",
  "no time base": "its messages give no time or rate",
  silent: "no samples are arriving",
  halted: "it has stopped counting",
};

export const count = (value) => value.toLocaleString("en-US", { maximumFractionDigits: 1 });
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const whyUnknown = (reason) => WHY_UNKNOWN[reason] ?? reason;
export const unitSign = (unit) => ({ microstrain: "µε", percent: "%" })[unit] ?? unit ?? "";

export function rounded(value, digits = 3) {
  return Math.abs(value) >= 100 ? count(Math.round(value)) : String(Number(value.toPrecision(digits)));
}

/** Formats a damage, which may be anywhere from 1e-15 up. */
export const scientific = (value) => (value === null ? "–" : value ? value.toExponential(2).replace("e+", "e") : "0");

/** Formats a share of the life, with three digits however small it is. */
export const precisePercent = (life) => (life > 0 && life < 0.1 ? `${life < 1e-6 ? scientific(100 * life) : (100 * life).toPrecision(3)}%` : percent(life));

export function percent(fraction) {
  if (fraction === null) return "–";
  if (fraction >= 10) return fraction < 1000 ? `${count(Math.round(100 * fraction))}%` : ">100,000%";
  if (fraction > 0 && fraction < 1e-5) return "<0.001%";
  return fraction === 0 || fraction >= 0.001 ? `${(100 * fraction).toFixed(1)}%` : `${(100 * fraction).toFixed(3)}%`;
}

const timeUnitOf = (seconds) => TIME_UNITS.find(([, size]) => seconds >= 2 * size) ?? TIME_UNITS.at(-1);

export function duration(seconds) {
  const [unit, size] = timeUnitOf(seconds);
  return `${rounded(seconds / size, 2)} ${unit}`;
}

/** Formats the range of a time left. It is "steady" where both ends read the same. */
export function timeLeftRange({ low, high }) {
  if (high === null) return `at least ${duration(low)}`;
  if (duration(low) === duration(high)) return "steady";
  return timeUnitOf(low) === timeUnitOf(high) ? `${duration(low).split(" ")[0]} to ${duration(high)}` : `${duration(low)} to ${duration(high)}`;
}

/** Formats Unix seconds as a date and time without a zone, as a chart's axis takes it. */
export function timestamp(seconds) {
  return new Date(Math.min(Math.max(seconds, 0), 250e9) * 1000).toISOString().slice(0, -1).replace("T", " ");
}

/** Formats Unix seconds or an ISO time briefly, and without the date if it is today. */
export function shortTime(time) {
  const text = timestamp(typeof time === "string" ? Date.parse(time) / 1000 : time);
  const today = text.startsWith(timestamp(Date.now() / 1000).slice(0, 10));
  return `${today ? text.slice(11, 19) : text.slice(0, 16)} UTC`;
}
