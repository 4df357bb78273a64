// This module builds the rows of the overview: those of channels and of groups, and an asset's buttons.

import { hashOf } from "./address.js";
import { chance } from "./crack.js";
import * as dialogs from "./dialogs.js";
import { el } from "./dom.js";
import { percent, plural, rounded, shortTime } from "./format.js";
import { marked, nextLeft, titleOf, usageDoubt, usageText } from "./outlook.js";
import { limitingChannel, worstChannelFirst } from "./ranking.js";
import { actionButton, badge, levelBadge, lifeBar, sensorBadge } from "./widgets.js";

const modelOf = ({ governing_model, estimated }) => (estimated ? `estimated, ${governing_model}` : governing_model);
const lifeCell = (channel, note) => el("span.life", el("strong", marked(channel, percent(channel.life_used))), lifeBar(channel), el("span.soft", note));

/** Returns since when all of some channels have rested, or null. A dead logger looks like a parked truck but for this. */
function restText(channels) {
  const latest = channels.map(({ stream }) => stream.last_sample).filter(Boolean).sort().at(-1);
  return latest && channels.every(({ stream }) => stream.at_rest) ? `last sample ${shortTime(latest)}` : null;
}

export function titleRow() {
  return el("div.row.titles.soft", { "aria-hidden": "true" }, ["Channel", "Level", "Life used", "Left", "Sensor"].map((title) => el("span", title)), el("span.trend", "Trend"));
}

/** Returns the cell of what a channel has left. With `isNamed`, it says whose that is. */
function leftCell(channel, byUsage, isNamed = false) {
  const { text, level, note: ownNote } = nextLeft(channel, byUsage);
  const note = isNamed ? `for ${channel.name}` : ownNote;
  return el("span.left", el("span", level ? [el("strong", marked(channel, text)), ` to ${level}`] : text), el("span.soft", channel.forecast?.held ? "held, as its response has changed" : note));
}

export function channelRow(channel, silencedUntil, byUsage) {
  const under = [channel.label && channel.name, channel.serial && `serial ${channel.serial}`, usageDoubt(channel) && "⚠ check its usage", restText([channel]), silencedUntil > 0 && `silenced until ${shortTime(silencedUntil)}`];
  const crack = channel.crack_size ? `${rounded(channel.crack_size)} mm` : chance(channel.crack_probability);
  return el("a.row", { href: hashOf(channel), "data-key": channel.name },
    el("span.name", el("strong", titleOf(channel)), el("span.soft", under.filter(Boolean).join(", "))),
    el("span.state", levelBadge(channel)),
    lifeCell(channel, channel.life_used ? `crack ${crack} · ${modelOf(channel)}` : ""),
    leftCell(channel, byUsage),
    el("span.sensor", el("span.unseen", "sensor "), sensorBadge(channel)),
    el("span.trend", sparkline(channel.forecast?.trend ?? [])));
}

/** Returns the row of a group, with the worst figure of its channels in each column. */
export function groupRow(id, title, members, { isOpen, byUsage, onclick }) {
  const [worst] = members.toSorted(worstChannelFirst);
  const mostWorn = members.reduce((a, b) => ((b.life_used ?? -1) > (a.life_used ?? -1) ? b : a));
  const limiting = limitingChannel(members, byUsage);
  const unhealthy = members.filter(({ health }) => health !== "ok");
  const usage = worst.asset === title && mostWorn.usage?.total > 0 && usageText(mostWorn.usage.total, mostWorn.usage);
  // A group is not "ok" while any of its gauges is in doubt.
  const stated = worst.health === "ok" && unhealthy.length ? { ...worst, health: "faulty" } : worst;
  return el("button.row.group", { "data-key": id, "aria-expanded": String(isOpen), onclick },
    el("span.name", el("strong", title), " ", el("span.soft", [plural(members.length, "channel"), usage, !isOpen && restText(members)].filter(Boolean).join(", "))),
    el("span.state", levelBadge(stated)),
    lifeCell(mostWorn, mostWorn.life_used ? mostWorn.name : ""),
    leftCell(limiting, byUsage, limiting !== mostWorn),
    el("span.sensor", el("span.unseen", "sensors "), unhealthy.length ? badge("faulty", `${unhealthy.length} to check`) : sensorBadge(members.find(({ stream }) => !stream.at_rest) ?? worst)));
}

/** Returns the buttons that act on a whole asset. `channels` returns its channels as they stand at a click. */
export function assetActions(asset, channels, onDone) {
  const [own, isPaused] = [() => channels().map(({ name }) => name), channels().every(({ paused }) => paused)];
  return el("div.actions", { "data-key": `actions of ${asset}`, role: "group", "aria-label": asset },
    actionButton("Report…", () => dialogs.assetReport(asset)),
    actionButton(isPaused ? "Resume" : "Pause", () => dialogs.setPaused(own(), !isPaused, onDone)),
    actionButton("Replace parts…", () => dialogs.replaceParts(asset, own(), onDone)));
}

/** Returns a small chart of the life used. A rise of under 2% is drawn low, so that a part at rest looks flat. */
function sparkline(lives) {
  if (lives.length < 2) return null;
  const [low, high] = [Math.min(...lives), Math.max(...lives)];
  const height = Math.max(high - low, 0.02 * high) || 1;
  const points = lives.map((life, i) => `${(2 + (76 * i) / (lives.length - 1)).toFixed(1)} ${(25 - (23 * (life - low)) / height).toFixed(1)}`);
  const label = `from ${percent(lives[0])} to ${percent(lives.at(-1))}`;
  return el("svg.spark", { viewBox: "0 0 80 27", role: "img", "aria-label": label }, el("path", { d: `M${points.join("L")}` }));
}
