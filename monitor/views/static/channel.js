// One channel: its figures, its charts, its alerts, and what can be done about them.

import * as charts from "./charts.js";
import * as dialogs from "./dialogs.js";
import { el, select, show } from "./dom.js";
import { eventCards } from "./events.js";
import { alertEntry, answer, levelBadge, lifeBar, sensorBadge, timeTo, worstFirst } from "./parts.js";
import { Plot } from "./plot.js";
import { get, repeat } from "./service.js";
import { count, figure, moment, percent, plural, unitSign } from "./words.js";

const WINDOWS = { 10: "10 seconds", 60: "A minute", 600: "10 minutes" };
const LATEST = 8;

export function channelPage(name, refresh) {
  let [live, slow, seconds, zoomed] = [null, null, "10", null];
  const onZoom = (span) => (zoomed = span);
  const trace = new Plot("Live trace", "No samples yet.", { wide: true, onZoom });
  const plots = new Map([
    [new Plot("Life used over time", "No samples yet.", { wide: true, onZoom, csv: csv("history") }), charts.damage],
    [new Plot("Rainflow matrix", "No cycles yet.", { csv: csv("matrix") }), charts.matrix],
    [new Plot("Spectrum and life curves", "No cycles yet.", { csv: csv("spectrum") }), charts.spectrum],
    [new Plot("Which ranges do the damage", "No model has charged a cycle, or the channel has no model."), charts.shares],
    [new Plot("Recent hysteresis loops", "No loop has closed lately, or no model follows the local stress."), charts.loops],
    [new Plot("Planes", ""), charts.planes],
  ]);
  trace.heading.append(select("Span of the trace", WINDOWS, seconds, (chosen) => ((seconds = chosen), refresh())));
  const [title, answers, problem] = [el("div.title"), el("div.answers"), el("p.banner.card", { hidden: "" })];
  const [models, alerts, corrections] = [el("section.card.two-thirds"), el("section.card.half"), el("section.card.half")];
  const cards = [trace, ...plots.keys()].map(({ card }) => card);
  const events = eventCards(name, () => changed());
  const grid = el("div.grid", cards.slice(0, 2), events.cards, cards.slice(2), models, alerts, corrections);
  const root = el("div.stack", el("a", { href: "#/" }, "← All channels"), title, problem, answers, grid);
  cards.at(-1).hidden = true;

  function csv(route) {
    return `api/v1/channels/${name}/${route}?format=csv&limit=100000`;
  }

  const drawTrace = () => trace.draw((style) => charts.trace(live.trace && { ...live.trace, events: live.events }, live.channel, style));

  function drawSlow() {
    if (!live || !slow) return;
    const isFan = Boolean(slow.planes);
    cards.at(-1).hidden = !isFan;
    for (const card of cards.slice(-2)) card.classList.toggle("half", isFan);
    models.className = isFan ? "card whole" : "card two-thirds";
    for (const [plot, chart] of plots) plot.draw((style) => chart(slow, live.channel, style));
  }

  const slowly = repeat(async (stopped) => {
    // The live figures tell when the service is lost.
    const fresh = await get(`dashboard/channels/${name}/charts`, 30000).catch(() => slow);
    if (stopped()) return;
    slow = fresh;
    drawSlow();
  }, 3000);
  const changed = () => (refresh(), slowly.now());

  function actions() {
    const last = () => Date.parse(live.channel.stream.last_sample) / 1000 || Date.now() / 1000;
    const button = (label, onclick) => el("button", { type: "button", "data-key": label, onclick }, label);
    return [
      live.silences[name] > 0 ? button("End the silence", () => dialogs.endSilence(name, refresh)) : button("Silence…", () => dialogs.silence(name, refresh)),
      el("a.button", { href: `api/v1/channels/${name}/report` }, "Report"),
      button("Exclude…", () => dialogs.exclude(name, zoomed ?? [last() - Number(seconds), last()], changed)),
      button("Replace part…", () => dialogs.replacePart(name, changed)),
    ];
  }

  return {
    name,
    root,
    showEvent: events.choose,
    path: () => `dashboard/channels/${name}?seconds=${seconds}`,
    redraw: () => (drawSlow(), events.redraw(), live && drawTrace()),
    close: () => (slowly.stop(), events.close(), [trace, ...plots.keys()].forEach((plot) => plot.close())),
    missing: () => ((grid.hidden = true), show(answers), show(title, el("h1", `No channel is named ${name}`))),
    update(fresh) {
      const isFirst = !live;
      const { channel } = (live = fresh);
      const silenced = live.silences[name] > 0 && `silenced until ${moment(live.silences[name])}`;
      const facts = [name, channel.stream.topics.join(", "), `part since ${moment(live.part.started)}`, silenced];
      show(title, el("div", el("h1", channel.label || name), el("p.soft", facts.filter(Boolean).join(" · "))), actions());
      [grid.hidden, problem.hidden] = [false, !channel.stream.problem];
      show(problem, el("strong", "⚠ It has stopped counting: "), channel.stream.problem);
      show(answers, answersOf(channel));
      show(models, el("div.heading", el("h2", "Models")), modelTable(channel));
      show(alerts, alertList(live.alerts, refresh));
      show(corrections, correctionList(live.corrections));
      drawTrace();
      events.update(live);
      if (isFirst) drawSlow();
      return `${percent(channel.life_used)} ${channel.label || name}`;
    },
  };
}

function answersOf(channel) {
  const { forecast, stream } = channel;
  const left = (title, level) => {
    const { text, note } = timeTo(forecast, level);
    return answer(title, text, el("p.soft", note), note && text !== "unknown" && el("p.soft", "if the load goes on like this"));
  };
  const numbers = { missing: channel.missing, rejected: channel.rejected, excluded: channel.excluded, waiting: stream.waiting, spikes: channel.spikes };
  const doubts = Object.entries(numbers).filter(([, number]) => number).map(([what, number]) => `${count(number)} ${number === 1 ? what.replace("spikes", "spike") : what}`);
  const counted = channel.share_counted === null ? "–" : `${Math.floor(1e4 * channel.share_counted) / 100}%`;
  return [
    answer("Life used", [percent(channel.life_used), levelBadge(channel)], lifeBar(channel),
      el("p.soft", channel.life_used ? `by ${channel.governing_model}, in ` : "", `${count(channel.cycles)} cycles of up to ${figure(channel.max_range)} ${unitSign(channel.unit)}`)),
    left("Time to critical", "critical"),
    left("Time to failure", "failure"),
    answer("Samples counted", [counted, sensorBadge(channel)], el("p.soft", [plural(channel.samples, "sample"), ...doubts].join(", ")),
      stream.last_sample && el("p.soft", `latest at ${moment(stream.last_sample)}`),
      channel.warnings.length > 0 && el("p", `⚠ Beyond a model's limits: ${channel.warnings.join(", ").replaceAll("_", " ")}`)),
  ];
}

function modelTable({ models, forecast }) {
  const found = Object.entries(models).sort(([, a], [, b]) => b.life_used - a.life_used);
  if (!found.length) return el("p.empty", "The channel has no material, so its cycles are only counted.");
  const rows = found.map(([id, { life_used }]) => {
    const own = forecast?.models[id];
    const times = ["critical", "failure"].map((level) => timeTo(own, level)).map(({ text, note }) => el("td", text, el("span.soft", text === "unknown" ? own.unknown : note)));
    return el("tr", el("th", { scope: "row" }, id), el("td", percent(life_used), el("span.soft", own?.rate ? `${figure(360000 * own.rate, 2)}% an hour` : "")), times);
  });
  const titles = ["Model", "Life used", "To critical", "To failure"].map((title) => el("th", { scope: "col" }, title));
  return el("div.scroll", { tabindex: "0", role: "region", "aria-label": "Models" }, el("table", el("thead", el("tr", titles)), el("tbody", rows)));
}

function alertList(alerts, refresh) {
  const closed = alerts.filter(({ open }) => !open).sort((a, b) => b.time - a.time);
  const shown = [...alerts.filter(({ open }) => open).sort(worstFirst).slice(0, 4 * LATEST), ...closed.slice(0, LATEST / 2)];
  return [el("div.heading", el("h2", "Alerts")), shown.length ? el("ul", shown.map((alert) => alertEntry(alert, refresh))) : el("p.empty", "None.")];
}

function correctionList(corrections) {
  const entries = corrections.slice(-LATEST).reverse().map(({ number, kind, state, time, reason, message }) =>
    el("li.entry", el("div", el("strong", `${number}. ${kind}`), el("span.soft", `${state}, ${moment(time)}`)), el("p", reason), el("p.soft", message)));
  return [el("div.heading", el("h2", "Corrections")), entries.length ? el("ul", entries) : el("p.empty", "None.")];
}
