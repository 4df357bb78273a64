// This module builds a channel's page: its figures and charts for a range of time, and the buttons that act on it.

import { hashOf, overviewHash, queryText } from "./address.js";
import { get, poll } from "./api.js";
import * as cards from "./channel_cards.js";
import * as charts from "./charts.js";
import * as crackCharts from "./crack_charts.js";
import * as dialogs from "./dialogs.js";
import { el, show } from "./dom.js";
import { eventCards } from "./events.js";
import { percent, shortTime } from "./format.js";
import { isUnsound, titleOf, UNSOUND_TEXT } from "./outlook.js";
import { planes } from "./planes.js";
import { Plot } from "./plot.js";
import { isChosenSpan, LIVE_SECONDS, rangeControl, rangeOf } from "./range.js";
import { tagsOf } from "./search.js";
import * as timeCharts from "./time_charts.js";
import { actionButton, badge } from "./widgets.js";

const CHART_PAUSE_MS = 3000, CHART_TIMEOUT_MS = 120_000;

/** Returns the page, as main.js describes it. `refresh` makes main.js fetch the live data at once. */
export function channelPage(name, refresh) {
  // `live` and `chartData` are the service's answers, and `loaded` tells which request the latter was for.
  let [address, live, chartData, loaded] = [{ query: {} }, null, undefined, null];
  const go = (changes) => (location.hash = hashOf({ name, query: { ...address.query, ...changes } }));
  const range = rangeControl(go);
  const overTime = { wide: true, onSpan: range.choose };
  const trace = new Plot("Live trace", "No samples yet.", overTime);
  const downloads = new Map([
    [new Plot("Life used over time", "No samples.", { ...overTime, hasCsv: true }), "history"],
    [new Plot("Rainflow matrix", "No cycles.", { hasCsv: true }), "matrix"],
    [new Plot("Spectrum and life curves", "No cycles.", { hasCsv: true }), "spectrum"],
  ]);
  const [life, matrix, spectrum] = downloads.keys();
  const always = () => true;
  // Each has its chart, and what tells whether it is shown at all.
  const plots = [
    [life, timeCharts.damage, always],
    [new Plot("Response to the reference", "", overTime), crackCharts.response, crackCharts.hasResponse],
    [new Plot("Crack size", "", overTime), crackCharts.crackSize, crackCharts.hasCrack],
    [matrix, charts.matrix, always],
    [spectrum, charts.spectrum, always],
    [new Plot("Which ranges do the damage", "No model has charged a cycle, or the channel has no model."), charts.shares, always],
    [new Plot("Recent hysteresis loops", "No loop has closed lately, or no model follows the local stress."), charts.loops, (data) => data.loops !== null],
    [new Plot("Planes", ""), planes, (data) => data.planes],
  ];
  for (const [{ card }, , isShown] of plots) card.hidden = isShown !== always;
  const [title, figures, notices, added] = [el("div.title"), el("div.answers"), el("div.stack"), el("p.added")];
  const [models, alerts, corrections, parts] = [el("section.card.wide"), el("section.card.half"), el("section.card.half"), el("section.card.whole", { hidden: "" })];
  const target = () => ({ name, part: live.part.id });
  const events = eventCards(name, { target, changed: () => changed() });
  const plotCards = plots.map(([{ card }]) => card);
  const grid = el("div.grid", trace.card, plotCards.slice(0, 3), events.cards, plotCards.slice(3), models, alerts, corrections, parts);
  const body = el("div.stack", figures, range.root, added, grid);
  const root = el("div.stack", el("a", { href: overviewHash() }, "← All channels"), title, notices, body);

  const asked = () => ({ ...rangeOf(address.query), part: address.query.part });
  /** Returns the query of a download, for the part and the range that the page shows. */
  const downloadQuery = (more = {}) => queryText({ ...more, ...live.span, part: address.query.part });
  const viewOf = (channel) => ({ ...channel, idle: address.query.idle === "closed" ? chartData?.idle : null });

  function drawTrace() {
    const [isLive, found] = [asked().seconds > 0, asked().seconds ? live.trace : chartData?.trace];
    if (found === undefined) return;
    trace.rename(isLive ? "Live trace" : "Trace", isLive ? "No samples yet." : "The archive has no sample of this range.");
    trace.draw((style) => timeCharts.trace(found && { ...found, events: live.events }, viewOf(live.channel), style));
  }

  function drawCharts() {
    if (!live || !chartData) return;
    for (const [plot, , isShown] of plots) plot.card.hidden = !isShown(chartData);
    for (const [plot, chart] of plots) if (!plot.card.hidden) plot.draw((style) => chart(chartData, viewOf(live.channel), style));
    if (!asked().seconds) drawTrace();
  }

  function showFigures() {
    if (!live) return;
    const { channel, part } = live;
    const facts = [channel.label && name, channel.asset, channel.serial && `serial ${channel.serial}`, ...tagsOf(channel), channel.stream.topics.join(", "), `part since ${shortTime(part.started)}`,
      live.silences[name] > 0 && `silenced until ${shortTime(live.silences[name])}`];
    show(title, el("div", el("h1", titleOf(channel), part.ended && " ", part.ended && badge("none", "replaced")), el("p.soft", facts.filter(Boolean).join(" · "))), actions());
    show(notices, noticesOf(name, live));
    show(figures, cards.figureCards(live, chartData));
    show(added, cards.spanSummary(chartData, channel));
    show(models, cards.modelTable(live));
    show(alerts, cards.alertList(live, refresh));
    show(corrections, cards.correctionList(live, (correction) => dialogs.undo(target(), correction, changed)));
    show(parts, chartData && cards.partList(name, chartData.parts, part.id));
    [body.hidden, parts.hidden, range.root.hidden] = [false, !(chartData?.parts.length > 1), !live.latest];
    range.update(address.query, [live.first ?? 0, live.latest ?? 0]);
    for (const [plot, route] of downloads) plot.csv.href = `api/v1/channels/${name}/${route}${downloadQuery({ format: "csv", limit: 100000 })}`;
  }

  /** Returns what the charts depend on. Those of a span that has passed change only with the part's record. */
  function chartVersion() {
    const hasPassed = live && (live.part.ended || asked().end < live.latest);
    return hasPassed ? JSON.stringify([asked(), live.part, live.corrections, live.channel.missing, live.channel.stream.waiting]) : null;
  }

  const chartPolling = poll(async (stopped) => {
    const [query, version] = [queryText(asked()), chartVersion()];
    if (!address.name || (version && version === loaded)) return;
    // A failure is ignored here, since main.js already shows when the service does not answer.
    const fresh = await get(`dashboard/channels/${name}/charts${query}`, CHART_TIMEOUT_MS).catch(() => null);
    if (!fresh || stopped() || query !== queryText(asked())) return;
    [chartData, loaded] = [fresh, version];
    grid.classList.remove("loading");
    showFigures();
    drawCharts();
  }, CHART_PAUSE_MS, { maxPauseMs: 20 * CHART_PAUSE_MS });
  const changed = () => (refresh(), chartPolling.now());

  /** Returns the span to fill in for an exclusion: the one that the user chose, or else the last seconds. It never lies in the future. */
  function spanToExclude() {
    const [chosen, latest] = [asked(), live.latest ?? Date.now() / 1000];
    const end = Math.min(chosen.end ?? latest, latest);
    return [isChosenSpan(chosen) ? Math.min(chosen.start ?? live.first, end) : end - (chosen.seconds || LIVE_SECONDS), end];
  }

  function actions() {
    const report = el("a.button", { href: `api/v1/channels/${name}/report${downloadQuery()}` }, "Report");
    if (live.part.ended) return report;
    const { paused } = live.channel;
    return [
      actionButton(paused ? "Resume" : "Pause", () => dialogs.setPaused([name], !paused, refresh)),
      live.silences[name] > 0 ? actionButton("End the silence", () => dialogs.endSilence(name, refresh)) : actionButton("Silence…", () => dialogs.silence(name, refresh)),
      report,
      actionButton("Exclude…", () => dialogs.exclude(target(), spanToExclude(), live.channel.unit, changed)),
      actionButton("Inspection…", () => dialogs.inspection(target(), chartData?.critical_size, changed)),
      actionButton("Replace part…", () => dialogs.replacePart(target(), changed)),
    ];
  }

  return {
    name,
    root,
    path: () => `dashboard/channels/${name}${queryText(asked())}`,
    navigate(next) {
      const before = queryText(asked());
      address = next;
      events.choose(next);
      if (before === queryText(asked()) && live) return void (showFigures(), drawCharts(), drawTrace());
      grid.classList.toggle("loading", Boolean(chartData));
      loaded = null;
      chartPolling.now();
    },
    redraw: () => live && (showFigures(), drawCharts(), events.redraw(), drawTrace()),
    close: () => (chartPolling.stop(), events.close(), [trace, ...plots.map(([plot]) => plot)].forEach((plot) => plot.close())),
    missing: (error) => ((body.hidden = true), show(notices), show(title, el("h1", address.query.part ? error.message : `No channel is named ${name}`))),
    update(fresh) {
      const [isFirst, isNewPart] = [!live, live && live.part.id !== fresh.part.id];
      live = fresh;
      if (isNewPart) (grid.classList.add("loading"), chartPolling.now());
      showFigures();
      if (asked().seconds) drawTrace();
      events.update(live, downloadQuery);
      if (isFirst) drawCharts();
      return `${percent(live.channel.life_used)}${isUnsound(live.channel) ? "?" : ""} ${titleOf(live.channel)}`;
    },
  };
}

function noticesOf(name, { channel, part }) {
  const notice = (what, ...why) => el("p.banner.card", el("strong", what), ...why);
  if (part.ended) return notice(`This part was replaced at ${shortTime(part.ended)}. `, "Its figures are as they stood then. ", el("a", { href: hashOf({ name }) }, "Go to the present part"));
  return [
    channel.stream.problem && notice("⚠ It has stopped counting: ", channel.stream.problem),
    channel.health === "faulty" && notice(`⚠ ${channel.faults.join(", ")}: `, UNSOUND_TEXT),
    channel.paused && notice("It is paused. ", "Samples that come still count, but nobody is told if none do."),
  ];
}
