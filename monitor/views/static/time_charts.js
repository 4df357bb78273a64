// This module has the charts over time, in the form that charts.js describes.
//
// Their `channel` may have `idle`: the spans of time that the axis is to leave out.

import { axisTitle, gaugeLine, lineOf, unitOf } from "./charts.js";
import { count, percent, rounded, timestamp, zoneName } from "./format.js";

const MIN_IDLE_SHARE = 1 / 300; // of the axis, below which an idle time is not worth closing up

const UNDATED_AXES = { seconds: "Time (s)", samples: "Sample" }; // of a recording that has no date
export const toAxisValue = (channel) => (UNDATED_AXES[channel.clock] ? (time) => time : timestamp);

/** Returns the idle times that an axis with this range leaves out. Something always stays. */
function closedUp({ idle }, [first, last]) {
  const within = (idle ?? []).map(([start, end]) => [Math.max(start, first), Math.min(end, last)]).filter(([start, end]) => end > start);
  const busy = last - first - within.reduce((total, [start, end]) => total + end - start, 0);
  return busy > 1e-9 * (last - first) ? within.filter(([start, end]) => end - start > MIN_IDLE_SHARE * busy) : [];
}

/** Returns ticks at even steps of the time that is left, since Plotly's own would crowd together at the breaks. */
function evenTicks([first, last], idle) {
  const busy = last - first - idle.reduce((total, [start, end]) => total + end - start, 0);
  const number = innerWidth < 600 ? 3 : 5;
  const times = Array.from({ length: number }, (_, i) => idle.reduce((time, [start, end]) => (time > start ? time + end - start : time), first + (busy * (i + 0.5)) / number));
  const tickvals = times.map(timestamp);
  return { tickmode: "array", tickvals, ticktext: tickvals.map((text) => `${text.slice(11, busy < 600 ? 19 : 16)}<br>${text.slice(0, 10)}`) };
}

export function timeAxis(channel, range) {
  const own = UNDATED_AXES[channel.clock];
  if (own) return { range, title: axisTitle(own), exponentformat: "none" };
  const idle = closedUp(channel, range);
  const title = axisTitle(idle.length ? "Signal time without its idle times" : "Signal time", zoneName());
  const rangebreaks = idle.map((span) => ({ bounds: span.map(timestamp), pattern: "" }));
  return { type: "date", range: range.map(timestamp), title, rangebreaks, tickangle: 0, nticks: innerWidth < 600 ? 4 : 7, ...(idle.length ? evenTicks(range, idle) : { tickmode: "auto" }) };
}

/** Returns the range of a chart that has this `span`, whose open ends are those of its `times`. */
export const shownRange = (span, times) => [span?.start ?? Math.min(...times), span?.end ?? Math.max(...times, times[0] + 1e-3)];

/** Returns a line's points with a break in each gap. After one, it goes on from the value that it had before. */
export function lineThrough(times, values, gaps = [], channel) {
  const [x, y] = [[], []];
  times.forEach((time, i) => {
    const end = i && gaps.findLast(([start, stop]) => times[i - 1] <= start && stop <= time)?.[1];
    if (end && gaps.some(([start]) => start === times[i - 1])) (x.push(null, toAxisValue(channel)(end)), y.push(null, values[i - 1]));
    x.push(toAxisValue(channel)(time));
    y.push(values[i]);
  });
  return { x, y };
}

/** Returns the shapes that mark gaps and exclusions, which differ in their hatching. */
function spanMarks({ gaps = [], exclusions = [] }, [first, last], channel, style) {
  const kinds = { gap: [channel.idle ? [] : gaps, "/"], excluded: [exclusions, "x"] };
  return Object.entries(kinds).flatMap(([name, [spans, shape]]) => {
    const minWidth = channel.idle ? 0 : (last - first) / 300; // so that a short one is still seen
    const seen = spans.filter(([start, end]) => start <= last && end >= first).map(([start, end]) => [Math.max(start, first), Math.min(Math.max(end, start + minWidth), last)]);
    const x = seen.flatMap(([start, end]) => [...[start, start, end, end, start].map(timestamp), null]);
    const fillpattern = { shape, fgcolor: style.soft, bgcolor: "transparent", solidity: 0.12, size: 7 };
    const line = { color: style.soft, width: 0.7 };
    return seen.length ? [{ name, x, y: seen.flatMap(() => [0, 1, 1, 0, 0, null]), yaxis: "y2", mode: "lines", fill: "toself", fillpattern, line, hoverinfo: "name" }] : [];
  });
}
const MARKS_AXIS = { overlaying: "y", range: [0, 1], visible: false, fixedrange: true };

/** Returns a band for each event, and its number above it. Where numbers would collide, only the worst event's is written. */
function eventMarks({ events = [] }, [first, last], channel, style) {
  const [toAxis, minWidth] = [toAxisValue(channel), closedUp(channel, [first, last]).reduce((left, [start, end]) => left - end + start, last - first) / 400];
  const seen = events.map((one, i) => ({ ...one, rank: i + 1 })).filter(({ time }) => first <= time && time <= last);
  const [labelled, spacing] = [[], innerWidth < 600 ? 32 : 14];
  for (const one of seen) if (labelled.every(({ time }) => Math.abs(time - one.time) > spacing * minWidth)) labelled.push(one);
  const x = seen.flatMap(({ start, end }) => [...[start, start, Math.max(end, start + minWidth), Math.max(end, start + minWidth)].map(toAxis), null]);
  const bands = { name: "events", x, y: seen.flatMap(() => [0, 1, 1, 0, null]), yaxis: "y2", mode: "none", fill: "toself", fillcolor: `${style.series[1]}38`, hoverinfo: "skip" };
  const annotations = labelled.map(({ time, rank }) => ({ text: String(rank), x: toAxis(time), y: 1, yref: "paper", yanchor: "top", showarrow: false, font: { color: style.ink } }));
  return { bands: seen.length ? [bands] : [], annotations };
}

export function trace(found, channel, style) {
  if (!found) return null;
  const { times } = found.gauges[0];
  const span = shownRange(found.span, times);
  const hovertemplate = `%{y:.5~g}<extra>%{x${UNDATED_AXES[channel.clock] ? "" : "|%H:%M:%S.%L"}}</extra>`;
  const lines = found.gauges.map(({ times, values }, i) => ({ ...gaugeLine(i, found.gauges.length, style), x: times.map(toAxisValue(channel)), y: values, hovertemplate }));
  const isExcluded = (time) => found.exclusions?.some(([start, end]) => start <= time && time <= end);
  const values = found.gauges.flatMap((gauge) => gauge.values.filter((value, i) => value !== null && !isExcluded(gauge.times[i])));
  const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
  const { bands, annotations } = eventMarks(found, span, channel, style);
  // The range is always given, because Plotly falls back to −1 to 4 where a range comes and goes.
  const size = high - low || Math.abs(high) || 1;
  const range = values.length ? [low - 0.05 * size, high + (bands.length ? 0.14 : 0.05) * size] : [-1, 1];
  const note = found.reversals_only ? "Its peaks and valleys, as archived." : "Before any zero, temperature correction or filter.";
  return {
    data: [...lines, ...spanMarks(found, span, channel, style), ...bands],
    layout: { showlegend: true, annotations, xaxis: timeAxis(channel, span), yaxis: { title: axisTitle("Reading", unitOf(channel)), range, fixedrange: true, exponentformat: "none" }, yaxis2: MARKS_AXIS },
    note: [note, found.is_partial && "Its earlier part is not in the archive, or is too much to show.", found.has_wrong_times && "Samples whose time is far off are counted, but not drawn."].filter(Boolean).join(" "),
    summary: values.length ? `from ${rounded(low)} to ${rounded(high)}` : "no usable sample",
  };
}

export function damage(charts, channel, style) {
  const { times, lives, cycles } = charts.history;
  if (!times.length) return null;
  const [first, now] = [Math.min(...times), times.at(-1)];
  const through = (values) => lineThrough(times, values, charts.gaps, channel);
  if (!Object.keys(lives).length) {
    const data = [{ ...through(cycles), mode: "lines+markers", showlegend: false, marker: { maxdisplayed: 7 }, line: { color: style.series[0] } }];
    const span = shownRange(charts.span, times);
    const layout = { xaxis: timeAxis(channel, span), yaxis: { title: axisTitle("Cycles"), rangemode: charts.span ? "normal" : "tozero" }, yaxis2: MARKS_AXIS };
    return { data: [...data, ...spanMarks(charts, span, channel, style)], layout, note: "With no material, only its cycles.", summary: `${count(cycles.at(-1))} cycles` };
  }
  const hovertemplate = "%{y:.3~p} at %{x}";
  const data = Object.entries(lives).map(([id, values]) => ({ ...lineOf(id, channel, style), ...through(values), hovertemplate }));
  const forecasts = charts.forecasts ?? {};
  const firstToFail = channel.forecast?.model;
  const at = (key) => (left) => timestamp(now + left[key]);
  for (const [id, { lives, times }] of Object.entries(forecasts)) {
    const { line, legendgroup, name } = lineOf(id, channel, style);
    if (id === firstToFail) {
      const later = times.map((left) => timestamp(now + (left.high ?? 100 * left.seconds))).reverse();
      data.unshift({ x: [...times.map(at("low")), ...later], y: [...lives, ...lives.toReversed()], fill: "toself", fillcolor: `${line.color}30`, mode: "none", legendgroup, showlegend: false, hoverinfo: "skip" });
    }
    data.push({ name, legendgroup, showlegend: false, x: times.map(at("seconds")), y: lives, mode: "lines", line: { ...line, dash: "dot" }, hovertemplate });
  }
  // The past keeps at least a quarter of the width, however far off the end is.
  const end = forecasts[firstToFail]?.times.at(-1);
  const past = closedUp(channel, [first, now]).reduce((left, [start, stop]) => left - stop + start, now - first);
  const ahead = Math.min(1.05 * (end?.high ?? end?.seconds ?? 0), 3 * past || Infinity);
  const span = charts.span ? shownRange(charts.span, times) : [first - (times.length < 2 ? 30 : 0), Math.max(...times) + Math.max(ahead, 0.02 * past, 1)];
  const reached = forecasts[firstToFail]?.lives.find((_, i) => forecasts[firstToFail].times[i].seconds >= ahead) ?? (end ? 1 : 0);
  const highest = Math.max(...Object.values(lives).flat(), Math.min(reached, 5 * channel.life_used));
  const top = 1.08 * (highest > 0.1 && !charts.span ? Math.max(highest, 1) : highest || 1);
  const levels = [["warning", channel.stream?.warning, style.warning], ["critical", channel.stream?.critical, style.critical], ["failure", 1, style.ink]].filter(([, y]) => y && y < top);
  return {
    data: [...data, ...spanMarks(charts, span, channel, style)],
    layout: {
      showlegend: true,
      xaxis: timeAxis(channel, span),
      yaxis: { range: [0, top], tickformat: ".3~p", fixedrange: true },
      yaxis2: MARKS_AXIS,
      shapes: levels.map(([, y, color]) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, width: style.rem / 12, dash: "dash" } })),
      annotations: levels.map(([text, y, color]) => ({ text, y, xref: "paper", x: 0, xanchor: "left", yanchor: "bottom", showarrow: false, font: { color } })),
    },
    note: end ? "Dotted: the forecast in time of operation, with the range of the first model." : "",
    summary: charts.span ? `up to ${percent(highest)}` : `now ${percent(channel.life_used)}`,
  };
}
