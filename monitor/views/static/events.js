// A channel's most damaging events: their list, and the waveform of the chosen one.

import * as charts from "./charts.js";
import { excludeEvent } from "./dialogs.js";
import { el, show } from "./dom.js";
import { Plot } from "./plot.js";
import { get, Refusal } from "./service.js";
import { figure, share, small, stamp, unitSign } from "./words.js";

export function eventCards(name, changed) {
  let [channel, events, wanted, found, version, scrolls] = [null, [], undefined, null, null, false];
  const base = `api/v1/channels/${name}`;
  const [list, details, actions] = [el("section.card.half"), el("p.soft"), el("span")];
  const plot = new Plot("Waveform", "", { wide: true });
  plot.heading.append(actions);
  plot.card.append(details);

  const isChosen = (event) => found?.id === event.id;

  function showList() {
    const rows = events.map((event, i) => el("tr", { "aria-current": isChosen(event) ? "true" : null },
      el("th", { scope: "row" }, el("a", { href: `#/channel/${name}/event/${event.id}` }, `${i + 1}. ${stamp(event.time).slice(0, 21)}`), event.overload && el("span.soft", " overload")),
      [figure(event.peak), figure(event.max_range), share(event.life_used)].map((text) => el("td", text))));
    const unit = channel.unit ? ` (${unitSign(channel.unit)})` : "";
    const titles = ["Time (UTC)", `Peak${unit}`, "Range", "Life used"].map((text) => el("th", { scope: "col" }, text));
    const files = [["Mission CSV", "csv"], events.every(({ rate }) => rate) && ["RPC III", "rpc3"]].filter(Boolean);
    const links = events.length > 0 && files.map(([text, format]) => el("a.soft", { href: `${base}/mission?format=${format}` }, text));
    const table = el("div.scroll.events", { tabindex: "0", role: "region", "aria-label": "Events" }, el("table", el("thead", el("tr", titles)), el("tbody", rows)));
    show(list, el("div.heading", el("h2", "Most damaging events"), links), events.length ? table : el("p.empty", "None."));
  }

  function redraw() {
    if (!channel) return;
    showList();
    const button = el("button.small", { type: "button", "data-key": "exclude", onclick: () => excludeEvent(name, found, changed) }, "Exclude event…");
    show(actions, found && (found.excluded ? el("span.soft", "Excluded") : button));
    const damages = Object.entries(found?.damage ?? {}).map(([id, damage]) => `${id} ${small(damage)}`);
    show(details, damages.length > 0 && `Its damage to a new part: ${damages.join(", ")}`);
    plot.draw((style) => found && { ...charts.event(found, channel, style), note: `Event ${found.id}, from ${stamp(Date.parse(found.start) / 1000)} UTC.` });
  }

  /** Only when the list shows that it may have changed. */
  async function load() {
    const id = wanted ?? events[0]?.id;
    const asked = JSON.stringify([id, events]);
    if (!channel || asked === version) return;
    version = asked;
    let [fresh, empty] = [null, "No event yet."];
    try {
      if (id !== undefined) fresh = await get(`${base}/events/${id}`);
    } catch (error) {
      if (!(error instanceof Refusal)) return void (version = null);
      empty = error.status === 404 ? "That event is no longer kept." : error.message;
    }
    if (asked !== version) return;
    [found, plot.empty] = [fresh, empty];
    redraw();
    if (scrolls) plot.card.scrollIntoView({ block: "nearest" });
    scrolls = false;
  }

  return {
    cards: [list, plot.card],
    redraw,
    close: () => plot.close(),
    choose: (id) => (([wanted, scrolls, version] = [id, id !== undefined, null]), load()),
    update: (live) => (({ channel, events } = live), showList(), load()),
  };
}
