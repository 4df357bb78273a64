// This module lays out the first page of an asset's report, for a reader who is no fatigue engineer.

import { escapeText } from "./charts.js";
import { chance, crackFigures, isInspectionDue, signedPercent } from "./crack.js";
import { el } from "./dom.js";
import { duration, percent, plural, rounded, spanText, timestamp } from "./format.js";
import { isUnsound, marked, timeTo, titleOf, usageDoubt, usageText, usageTo } from "./outlook.js";
import { chart, forecastOf, madeText, table, titledSection } from "./layout.js";
import { lineThrough, shownRange, timeAxis } from "./time_charts.js";

const MAX_LINES = 6; // in the chart: the most worn parts
const MAX_EXTRAPOLATION = 1000; // the time left over the time measured, beyond which that is worth a word
const MIN_SHARE_COUNTED = 0.99; // below which the lost samples are worth a word
// What the reader is told of a part, the worst first: its tone, the headline if it is the worst, and a sentence or nothing.
const FINDINGS = [
  ["critical", "A part's predicted life is used up", (c) => c.life_used >= 1 && `has used all of its predicted life. Inspect or replace it now.`],
  ["critical", "A crack is known", (c) => crackFigures(c) && `has a known crack of about ${crackFigures(c)[1]}. ${crackFigures(c).slice(2).filter(Boolean).map(asSentence).join(" ")}`],
  ["critical", "A part may have a crack", (c) => c.stream.change_level && `responds to its load otherwise than at first, by ${signedPercent(c.response_change)}. It may have a crack, or its gauge be coming off. Inspect it.`],
  ["critical", "A part is near the end of its predicted life", (c) => c.stream.level === "critical" && `has used ${percent(c.life_used)} of its predicted life. Plan its replacement.`],
  ["warning", "An inspection is advised", (c) => !crackFigures(c) && isInspectionDue(c) && `has a chance of ${chance(c.crack_probability)} that a crack has started, which is past the level set for an inspection.`],
  ["warning", "An inspection is advised", (c, section) => section.has_open_inspection && "has an open alert that asks for an inspection."],
  ["warning", "A part is past its warning level", (c) => c.stream.level === "warning" && `has used ${percent(c.life_used)} of its predicted life.`],
];
const DOUBTS = [
  (c) => isUnsound(c) && (c.faults.join() === "silent" ? "has stopped sending, so any load since then is not counted." : `has a gauge that is not sound (${c.faults.join(", ") || c.health}), so its figures may be wrong.`),
  (c) => c.health === "no data" && "has sent no samples.",
  (c) => c.life_used === null && "has no material, so its life is not assessed.",
  (c) => c.share_counted !== null && c.share_counted < MIN_SHARE_COUNTED && `lacks ${percent(1 - c.share_counted)} of its samples, so its life used is too low.`,
  (c) => c.stream.change_level && c.response_change < 0 && "has a gauge that reads less than it did for the same load, so its life used is too low.",
  (c) => usageDoubt(c) && `${usageDoubt(c)}.`,
  (c, section) => section.clock_has_stepped_back && "has samples whose times step back, so a clock was wrong. Its life used is right, but a span or a chart may not be.",
  (c) => c.warnings.length > 0 && `is assessed with a doubt (${c.warnings.join(", ").replaceAll("_", " ")}), which its own pages explain.`,
];

// These limit the figures too, but are no fault of the measurement.
const ASSUMPTIONS = [
  (section) => priorLife(section) > 0 && `is assumed to have used ${percent(priorLife(section))} of its life before it was measured.`,
  (section) => section.seconds > 0 && forecastOf(section)?.to_failure?.seconds > MAX_EXTRAPOLATION * section.seconds && `has a forecast that rests on only ${duration(section.seconds)} of measurement.`,
];

const priorLife = ({ settings }) => Math.max(0, ...(settings[0]?.values.models ?? []).map(({ prior_life }) => prior_life));
const asSentence = (text) => `${text[0].toUpperCase()}${text.slice(1).replace(/\.?$/, ".")}`;
const item = (channel, text) => el("li", el("strong", titleOf(channel)), ` ${text}`);

function leftText(section) {
  if (section.ended) return `replaced ${timestamp(section.ended).slice(0, 10)}`;
  if (section.channel.life_used >= 1) return "none";
  if (section.channel.stream.change_level && !crackFigures(section.channel)) return "unknown until inspected";
  const [usage, time] = [usageTo(section.channel.usage, "failure"), timeTo(forecastOf(section), "failure")];
  return [usage?.text, (time.amount || !usage) && time.text].filter(Boolean).join(" or ");
}

/** Returns the part with the least left, or nothing if the most worn, which may be first, has no forecast. */
function nextToFail(present) {
  const known = present.filter((section) => /\d/.test(leftText(section)));
  if (known[0] !== present[0]) return null;
  const byUsage = known.every(({ channel: { usage } }) => usageTo(usage, "failure") && usage.unit === known[0].channel.usage.unit);
  const left = (section) => (byUsage ? usageTo(section.channel.usage, "failure") : timeTo(forecastOf(section), "failure")).amount ?? Infinity;
  return known.reduce((a, b) => (left(b) < left(a) ? b : a));
}

/** Returns a note on the time that a span's figures cover, if that reaches beyond the span. */
function coverageNote(sections, span) {
  const covered = sections.map(({ charts }) => charts.added).filter(Boolean);
  const [start, end] = [Math.min(...covered.map((one) => one.start)), Math.max(...covered.map((one) => one.end))];
  const reachesBeyond = start < (span.start ?? -Infinity) || end > (span.end ?? Infinity);
  return reachesBeyond && el("p.soft", `The history is kept in intervals, so the span's figures are for ${spanText(start, end)}.`);
}

function verdict(present, doubts) {
  const [tone, headline] = FINDINGS.find(([, , find]) => present.some((section) => find(section.channel, section)))
    ?? (doubts.length ? ["faulty", "No part is past a warning level, but the figures have limits"] : ["ok", "No part is past a warning level"]);
  const [{ channel }, next] = [present[0], nextToFail(present)];
  const subject = next === present[0] ? "it" : next && `${titleOf(next.channel)} is the next to reach 100%, and`;
  const outlook = next ? ` At its recent load, ${subject} has about ${leftText(next)} of operation left${subject === "it" ? " until it reaches 100%" : ""}.` : "";
  return el(`p.verdict.${tone}`, el("strong", `${headline}.`), channel.life_used !== null && [`The most worn part is ${titleOf(channel)}, with `, marked(channel, percent(channel.life_used)), ` of its predicted life used.${outlook}`]);
}

function partsTable(sections, hasSpan) {
  const hasUsage = sections.some(({ channel }) => channel.usage);
  const rows = sections.map((section) => {
    const { channel, charts: { added } } = section;
    const usage = hasSpan ? added?.usage : channel.usage?.total;
    const crack = crackFigures(channel);
    return [
      [titleOf(channel), channel.serial && el("span.soft", `serial ${channel.serial}`)],
      ...(hasSpan ? [added ? marked(channel, percent(added.life_used)) : "no samples"] : []),
      ...(hasUsage ? [channel.usage && typeof usage === "number" ? usageText(usage, channel.usage) : "–"] : []),
      marked(channel, percent(channel.life_used)), marked(channel, crack ? `found, ${crack[1]}` : channel.stream.change_level ? "suspected" : chance(channel.crack_probability)), marked(channel, leftText(section)),
    ];
  });
  return table("figures", ["Part", ...(hasSpan ? ["Life used in the span"] : []), ...(hasUsage ? [hasSpan ? "Usage in the span" : "Usage"] : []), "Life used in all", "Chance of a crack", "Left until 100%"], rows);
}

/** Returns the times in which none of the sections has a load. */
function sharedIdleTimes(sections) {
  const overlaps = (some, others) => some.flatMap(([a, b]) => others.map(([c, d]) => [Math.max(a, c), Math.min(b, d)])).filter(([start, end]) => end > start);
  return sections.map(({ charts: { idle, added } }) => [[-Infinity, added.start], ...idle, [added.end, Infinity]]).reduce(overlaps);
}

function lifeChart(sections, closesUp, style) {
  const shown = sections.filter(({ channel, charts }) => channel.life_used !== null && charts.added).slice(0, MAX_LINES);
  if (!shown.length) return null;
  const view = { idle: closesUp ? sharedIdleTimes(shown) : null };
  const data = shown.map(({ channel, ended, charts: { history, gaps } }, i) => {
    const lives = history.times.map((_, at) => Math.max(...Object.values(history.lives).map((own) => own[at] ?? 0)));
    const name = escapeText(titleOf(channel)) + (ended ? ", replaced" : "");
    return { name, ...lineThrough(history.times, lives, gaps, view), mode: "lines+markers", line: { color: style.series[i] }, marker: { symbol: i, maxdisplayed: 7 }, hovertemplate: "%{y:.3~p} at %{x}" };
  });
  const range = shownRange(shown[0].charts.span, shown.flatMap(({ charts }) => [charts.added.start, charts.added.end]));
  return { data, layout: { showlegend: true, xaxis: timeAxis(view, range), yaxis: { tickformat: ".3~p", rangemode: "tozero" } }, summary: plural(shown.length, "part") };
}

export function assetPage(asset, allSections, made, closesUp) {
  const sections = allSections.filter(({ channel }) => channel.models);
  const present = sections.filter(({ ended }) => !ended);
  const findings = FINDINGS.flatMap(([, , find], i) => present.filter((section) => FINDINGS.findIndex((other) => other[2](section.channel, section)) === i).map((section) => item(section.channel, find(section.channel, section))));
  const doubts = present.flatMap((section) => DOUBTS.map((find) => find(section.channel, section)).filter(Boolean).map((text) => item(section.channel, text)));
  const limits = [...doubts, ...present.flatMap((section) => ASSUMPTIONS.map((find) => find(section)).filter(Boolean).map((text) => item(section.channel, text)))];
  const replaced = asset.replaced.map(({ channel, ended }) => item(channel, [
    channel.serial && `with the serial number ${channel.serial}`, `was replaced on ${timestamp(ended).slice(0, 10)},`, `with ${percent(channel.life_used)} of its life used`,
    channel.usage?.total > 0 && `in ${usageText(channel.usage.total, channel.usage)}`].filter(Boolean).join(" ") + "."));
  const span = allSections[0].charts.span;
  const growth = Math.max(...present.map((section) => forecastOf(section)?.yearly_growth ?? 0));
  return el("article.lead",
    el("header", el("h1", asset.name), el("p.soft", `Fatigue report${madeText(span, made)}`)),
    present.length > 0 && verdict(present, doubts),
    el("div.whole", partsTable(sections, Boolean(span)), span && coverageNote(sections, span)),
    findings.length > 0 && titledSection("What needs attention", el("ul", findings)),
    limits.length > 0 && titledSection("Limits of these figures", el("ul", limits)),
    replaced.length > 0 && titledSection("Earlier parts", el("ul", replaced)),
    chart("Life used over time", "No part has a life to show.", (style) => lifeChart(sections, closesUp, style)),
    titledSection("How to read this", el("p", "Each part has a strain gauge, which measures how it is loaded. Every load cycle uses a little of the part's fatigue life. ",
      "At 100%, a crack is predicted to start. Real parts scatter widely around that, and the chance of a crack allows for it. ",
      `What is left assumes that the load goes on as it has lately${growth > 0 ? `, with ${rounded(100 * growth)}% more of it each year,` : ""} and counts only the time of operation. The pages that follow have each part in detail.`)));
}
