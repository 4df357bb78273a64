// This module words what a part has left, in time and in usage, and how far its figures can be trusted.

import { el } from "./dom.js";
import { count, duration, precisePercent, rounded, timeLeftRange, whyUnknown } from "./format.js";

const MAX_UNMEASURED_SHARE = 0.02;

export const UNSOUND_TEXT = "Its gauge is not sound, so a figure with ? may be wrong.";

export const titleOf = ({ name, label }) => label || name;
export const isUnsound = ({ health }) => health === "faulty" || health === "halted";

/** Returns a figure as one element, with a mark if it comes from an unsound gauge. */
export function marked(channel, text) {
  return el("span", text, isUnsound(channel) && /\d/.test(text) && el("abbr.unsound", { title: "from a gauge that is not sound" }, "?"));
}

/** Returns the time left to a level as text, a note to go under it, and the `amount` of seconds if that is known. */
export function timeTo(forecast, level) {
  const left = forecast?.[`to_${level}`];
  if (!forecast) return { text: "–", note: "" };
  if (!left) return { text: "unknown", note: whyUnknown(forecast.unknown ?? "unsteady") };
  return left.seconds ? { text: duration(left.seconds), note: timeLeftRange(left), amount: left.seconds } : { text: "reached", note: "", amount: 0 };
}

/** Formats an amount of usage. One that is a forecast has only the digits that it can claim. */
export function usageText(amount, { unit }, { isForecast = false } = {}) {
  return `${rounded(isForecast ? Number(amount.toPrecision(3)) : amount)} ${unit}`;
}

/** Returns what `timeTo` does for the usage left, or null if that is not known. */
export function usageTo(usage, level) {
  const amount = usage?.[`to_${level}`] ?? null;
  if (amount === null) return null;
  return { text: amount ? usageText(amount, usage, { isForecast: true }) : "reached", note: "", amount };
}

/** Returns what is wrong with a channel's usage figures, as the rest of a sentence about it, or nothing. */
export function usageDoubt({ usage, samples }) {
  if (usage?.unknown === "no reading" && samples) return "has had no reading from its usage counter";
  if (usage?.unknown === "counter stopped") return "has been loaded while its usage counter stood still, so its usage is too low";
  const isNotable = usage?.unmeasured > MAX_UNMEASURED_SHARE * usage?.total;
  return isNotable && `was not measured for ${usageText(usage.unmeasured, usage)} of ${usageText(usage.total, usage)}, so its life used is too low`;
}

/** Returns what is left until the next level that is not yet reached: in usage if `byUsage` and that is known, or else in time. */
export function nextLeft({ forecast, usage }, byUsage) {
  const level = forecast?.to_critical?.seconds === 0 ? "failure" : "critical";
  const [time, used] = [timeTo(forecast, level), usageTo(usage, level)];
  if (time.amount === 0) return { text: "none left", note: "its life is used up", amount: 0 };
  if (byUsage && used) return { ...used, level, unit: usage.unit, note: time.amount ? `or ${time.text} of operation` : "" };
  return { ...time, level: time.amount && level, note: used && time.amount ? `or ${used.text}` : time.note };
}

/** Returns what a time left assumes. */
export function assumptionText({ forecast, stream }) {
  if (forecast.held) return "held: the gauge's response has changed, so less strain is not taken as less damage";
  const load = stream?.at_rest ? "of operation, if the load goes on as before this rest" : "if the load goes on like this";
  return forecast.yearly_growth ? `${load}, with ${rounded(100 * forecast.yearly_growth)}% more of it each year` : load;
}

/** Returns the life that a round number of units uses, as in "0.52% of its life for each 1,000 km". */
export function usageRateText({ life_per_unit, unit }) {
  if (!life_per_unit) return "";
  const units = [1, 1e3, 1e6].find((number) => number * life_per_unit >= 1e-5) ?? 1e6;
  return `${precisePercent(units * life_per_unit)} of its life for ${units > 1 ? `each ${count(units)} ${unit}` : `1 ${unit.replace(/(?<=\w{3})s$/, "")}`}`;
}

/** Returns what a part has added in a span, as a figure and a note. `added` is from the charts' data. */
export function addedFigures(added, usage) {
  if (!added) return ["nothing", "No sample lies in it."];
  const run = usage && added.usage !== null && usageText(added.usage, usage);
  const facts = [`${count(added.cycles)} cycles`, added.duration > 0 && `${duration(added.duration)} of signal`, run].filter(Boolean).join(", ");
  return added.life_used === null ? ["–", facts] : [precisePercent(added.life_used), `of its life, up to ${precisePercent(added.life_at_end)}: ${facts}`];
}
