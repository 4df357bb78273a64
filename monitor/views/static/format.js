// Figures as people read them. Times are in UTC, as everywhere in Strainwatch.

const SPANS = [["years", 365.25 * 86400], ["days", 86400], ["h", 3600], ["min", 60], ["s", 1]];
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

export function figure(value, digits = 3) {
  return Math.abs(value) >= 100 ? count(Math.round(value)) : String(Number(value.toPrecision(digits)));
}

/** A damage, which may be anywhere from 1e-15 up. */
export const small = (value) => (value === null ? "–" : value ? value.toExponential(2).replace("e+", "e") : "0");

/** A share of the life, with three digits however small it is. */
export const share = (life) => (life > 0 && life < 0.1 ? `${life < 1e-6 ? small(100 * life) : (100 * life).toPrecision(3)}%` : percent(life));

export function percent(share) {
  if (share === null) return "–";
  if (share >= 10) return share < 1000 ? `${count(Math.round(100 * share))}%` : ">100,000%";
  if (share > 0 && share < 1e-5) return "<0.001%";
  return share === 0 || share >= 0.001 ? `${(100 * share).toFixed(1)}%` : `${(100 * share).toFixed(3)}%`;
}

const spanOf = (seconds) => SPANS.find(([, size]) => seconds >= 2 * size) ?? SPANS.at(-1);

export function duration(seconds) {
  const [unit, size] = spanOf(seconds);
  return `${figure(seconds / size, 2)} ${unit}`;
}

/** The range of a time left, or nothing where it is too narrow to tell from the time. */
export function range({ low, high }) {
  if (high === null) return `at least ${duration(low)}`;
  if (duration(low) === duration(high)) return "steady";
  return spanOf(low) === spanOf(high) ? `${duration(low).split(" ")[0]} to ${duration(high)}` : `${duration(low)} to ${duration(high)}`;
}

/** From Unix seconds, without a zone, as a chart's axis takes it. */
export function stamp(seconds) {
  return new Date(Math.min(Math.max(seconds, 0), 250e9) * 1000).toISOString().slice(0, -1).replace("T", " ");
}

export function moment(time) {
  const text = stamp(typeof time === "string" ? Date.parse(time) / 1000 : time);
  const today = text.startsWith(stamp(Date.now() / 1000).slice(0, 10));
  return `${today ? text.slice(11, 19) : text.slice(0, 16)} UTC`;
}
