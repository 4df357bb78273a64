// All channels, worst first, and the open alerts.

import { el, select, show } from "./dom.js";
import { acknowledgeButton, alertEntry, answer, badge, levelBadge, lifeBar, RANKS, sensorBadge, timeLeft, timeTo, worstFirst } from "./parts.js";
import { count, moment, percent, plural } from "./words.js";

const ROWS = 50; // at first, and with each "more"
const ALERTS = matchMedia("(max-width: 78rem)").matches ? 3 : 6; // where they come above the channels
const byLife = (a, b) => rank(b) - rank(a) || (b.life_used ?? -1) - (a.life_used ?? -1);
const ORDERS = {
  life: ["Worst first", byLife],
  time: ["Soonest first", (a, b) => secondsLeft(a) - secondsLeft(b) || byLife(a, b)],
  name: ["By name", (a, b) => names.compare(a.name, b.name)],
};
const GROUPS = {
  none: ["No groups"],
  name: ["Group by name", ({ name }) => name.match(/^[^-_]*/)[0] || name],
  topic: ["Group by topic", ({ stream }) => stream.topics[0].replace(/\/[^/]*$/, "")],
  level: ["Group by level", ({ stream }) => stream.level ?? "below warning"],
  sensor: ["Group by sensor", ({ health, faults }) => (health === "faulty" ? faults[0] : health)],
};
const names = new Intl.Collator("en", { numeric: true });
// Kept while a channel's page is open.
const view = { search: "", order: "life", group: "none", rows: ROWS, alerts: ALERTS, opened: new Set() };

const rank = ({ stream }) => RANKS[stream.level] ?? 0;
const secondsLeft = ({ forecast }) => forecast?.to_failure?.seconds ?? Number.MAX_VALUE;
const titleOf = ({ name, label }) => label || name;
const linkTo = (channel) => el("a", { href: `#/channel/${channel.name}` }, titleOf(channel));
const labels = (choices) => Object.fromEntries(Object.entries(choices).map(([key, [label]]) => [key, label]));

export function overviewPage(refresh) {
  let data;
  const [answers, list, alerts] = [el("div.answers"), el("div"), el("section.card.alerts")];
  const change = (changes) => {
    Object.assign(view, changes);
    if (data) draw();
  };
  const search = el("input", {
    type: "search", placeholder: "Search", "aria-label": "Search the channels", value: view.search,
    oninput: () => change({ search: search.value, rows: ROWS }),
  });
  const heading = el("h2", "Channels");
  const controls = el("div.heading", heading, search,
    select("Order", labels(ORDERS), view.order, (order) => change({ order })),
    select("Groups", labels(GROUPS), view.group, (group) => change({ group, rows: ROWS })));
  const root = el("div.stack", el("h1.unseen", "Overview"), answers, el("div.columns", alerts, el("section.card.channels", controls, list)));

  function draw() {
    const found = data.channels.filter(matcher(view.search)).sort(ORDERS[view.order][1]);
    const share = found.length < data.channels.length ? `${count(found.length)} of ` : "";
    show(heading, "Channels ", el("span.soft", share + count(data.channels.length)));
    show(answers, answersOf(data.channels));
    show(list, listOf(found, data, change));
    const all = acknowledgeButton("all", "Acknowledge all", () => data.alerts.map(({ id }) => id), refresh);
    const more = el("button.small.more", { "data-key": "more", onclick: () => change({ alerts: view.alerts + ROWS }) }, "Show more");
    show(alerts,
      el("div.heading", el("h2", "Open alerts ", el("span.soft", count(data.alerts.length))), data.alerts.length > 1 && all),
      el("ul", data.alerts.sort(worstFirst).slice(0, view.alerts).map((alert) => alertEntry(alert, refresh, { link: true }))),
      data.alerts.length > view.alerts && more,
      !data.alerts.length && el("p.empty", "None."));
  }

  return {
    root,
    path: () => "dashboard/overview",
    update(fresh) {
      data = fresh;
      draw();
      return data.alerts.length ? plural(data.alerts.length, "alert") : "Overview";
    },
  };
}

function matcher(search) {
  const words = search.toLowerCase().split(/\s+/).filter(Boolean);
  return ({ name, label, health, faults, stream }) => {
    const text = words.length ? [name, label, health, stream.level, ...faults, ...stream.topics].join(" ").toLowerCase() : "";
    return words.every((word) => text.includes(word));
  };
}

function answersOf(channels) {
  if (!channels.length) return [];
  const [worst] = channels.filter(({ life_used }) => life_used !== null).sort(byLife);
  const going = channels.filter(({ forecast }) => forecast && forecast.to_failure?.seconds !== 0).sort(byLife);
  const level = going.some(({ forecast }) => forecast.to_critical?.seconds === 0) ? "failure" : "critical";
  const timed = going.map((channel) => ({ channel, ...timeTo(channel.forecast, level) }));
  const [soonest] = timed.filter(({ seconds }) => seconds).sort((a, b) => a.seconds - b.seconds);
  // A part that is further gone, but has no forecast, may well be the first.
  const blind = timed[0] && !timed[0].seconds && timed[0];
  const doubtful = channels.filter(({ health }) => health !== "ok");
  const troubles = Map.groupBy(doubtful, GROUPS.sensor[1]);
  return [
    worst
      ? answer("Worst gauge", [percent(worst.life_used), levelBadge(worst)], el("p", linkTo(worst), el("span.soft", ` by ${worst.governing_model}`)))
      : answer("Worst gauge", "–", el("p.soft", "No channel has a material.")),
    soonest
      ? answer(level === "critical" ? "Next to be critical" : "Next to fail", `in ${soonest.text}`,
        el("p", linkTo(soonest.channel), el("span.soft", ` · ${soonest.note}`)), blind && el("p.soft", `${titleOf(blind.channel)} is further gone, and has no forecast.`))
      : answer("Time left", blind ? "unknown" : worst?.life_used >= 1 ? "none" : "–", el("p.soft", blind?.note)),
    answer("Sensors that are sound", [`${count(channels.length - doubtful.length)} of ${count(channels.length)}`, doubtful.length ? badge("faulty", "check") : badge("ok")],
      el("p.soft", [...troubles].map(([what, some]) => `${count(some.length)} ${what}`).join(", ") || "No gauge shows a fault.")),
  ];
}

function listOf(channels, data, change) {
  if (!channels.length) return el("p.empty", data.channels.length ? "No channel fits that search." : "No channel has sent anything yet.");
  const titles = ["Channel", "Level", "Life used", "Time left", "Sensor", "Trend"].map((title) => el("span", title));
  const groupOf = GROUPS[view.group][1];
  const entries = groupOf ? [...Map.groupBy(channels, groupOf)].flatMap(([key, members]) => [[key, members], ...(isOpen(key) ? members : [])]) : channels;
  const shown = entries.slice(0, view.rows).map((entry) => (Array.isArray(entry) ? groupRow(...entry, change) : row(entry, data.silences[entry.name])));
  const more = el("button.more", { "data-key": ":more", onclick: () => change({ rows: view.rows + 2 * ROWS }) }, `Show more (${count(entries.length - shown.length)})`);
  return [el("div.row.titles.soft", { "aria-hidden": "true" }, titles), ...shown, entries.length > shown.length && more];
}

function isOpen(key) {
  return view.opened.has(`${view.group}:${key}`) !== Boolean(view.search);
}

function groupRow(key, members, change) {
  const id = `${view.group}:${key}`;
  const [worst] = [...members].sort(byLife);
  const doubtful = members.filter(({ health }) => health !== "ok").length;
  const onclick = () => change(void (view.opened.delete(id) || view.opened.add(id)));
  return el("button.group", { "data-key": id, "aria-expanded": String(isOpen(key)), onclick },
    el("strong.clip", key), levelBadge(worst), doubtful > 0 && badge("faulty", `${doubtful} to check`),
    el("span.soft", `${plural(members.length, "channel")}, worst ${percent(worst.life_used)}`));
}

function row(channel, silencedUntil) {
  const left = timeLeft(channel.forecast);
  const under = [channel.label && channel.name, silencedUntil > 0 && `silenced until ${moment(silencedUntil)}`];
  return el("a.row", { href: `#/channel/${channel.name}`, "data-key": channel.name },
    el("span", el("strong.clip", titleOf(channel)), el("span.soft.clip", under.filter(Boolean).join(", "))),
    el("span.state", levelBadge(channel)),
    el("span.life", el("strong", percent(channel.life_used)), lifeBar(channel), el("span.soft.clip", channel.life_used ? channel.governing_model : "")),
    el("span", el("span.clip", left.level ? [el("strong", left.text), ` to ${left.level}`] : left.text), el("span.soft.clip", left.note)),
    el("span.sensor", el("span.unseen", "sensor "), sensorBadge(channel)),
    el("span.trend", sparkline(channel.forecast?.trend ?? [])));
}

/** A rise of under 2% of the life used stays low, so that a part at rest looks it. */
function sparkline(lives) {
  if (lives.length < 2) return null;
  const [low, high] = [Math.min(...lives), Math.max(...lives)];
  const height = Math.max(high - low, 0.02 * high) || 1;
  const points = lives.map((life, i) => `${(2 + (76 * i) / (lives.length - 1)).toFixed(1)} ${(25 - (23 * (life - low)) / height).toFixed(1)}`);
  const label = `from ${percent(lives[0])} to ${percent(lives.at(-1))}`;
  return el("svg.spark", { viewBox: "0 0 80 27", role: "img", "aria-label": label }, el("path", { d: `M${points.join("L")}` }));
}
