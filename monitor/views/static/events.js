// This module shows a channel's most damaging events: their list, and the waveform of the chosen one.

import { ApiError, get } from "./api.js";
import * as charts from "./charts.js";
import { excludeEvent } from "./dialogs.js";
import { el, show } from "./dom.js";
import { precisePercent, rounded, scientific, timestamp, unitSign } from "./format.js";
import { Plot } from "./plot.js";

/** Returns the two cards, and the functions that update them. `changed` is called after an exclusion. */
export function eventCards(name, changed) {
  let [channel, events, chosenId, shownEvent, loadedKey, scrollOnLoad] = [null, [], undefined, null, null, false];
  const base = `api/v1/channels/${name}`;
  const [list, details, actions] = [el("section.card.half"), el("p.soft"), el("span")];
  const plot = new Plot("Waveform", "", { wide: true });
  plot.heading.append(actions);
  plot.card.append(details);

  const isChosen = (event) => shownEvent?.id === event.id;

  function showList() {
    const rows = events.map((event, i) => el("tr", { "aria-current": isChosen(event) ? "true" : null },
      el("th", { scope: "row" }, el("a", { href: `#/channel/${name}/event/${event.id}` }, `${i + 1}. ${timestamp(event.time).slice(0, 21)}`), event.overload && el("span.soft", " overload")),
      [rounded(event.peak), rounded(event.max_range), precisePercent(event.life_used)].map((text) => el("td", text))));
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
    const button = el("button.small", { type: "button", "data-key": "exclude", onclick: () => excludeEvent(name, shownEvent, changed) }, "Exclude event…");
    show(actions, shownEvent && (shownEvent.excluded ? el("span.soft", "Excluded") : button));
    const damages = Object.entries(shownEvent?.damage ?? {}).map(([id, damage]) => `${id} ${scientific(damage)}`);
    show(details, damages.length > 0 && `Its damage to a new part: ${damages.join(", ")}`);
    plot.draw((style) => shownEvent && { ...charts.event(shownEvent, channel, style), note: `Event ${shownEvent.id}, from ${timestamp(Date.parse(shownEvent.start) / 1000)} UTC.` });
  }

  /** Fetches the chosen event's waveform, but only if the choice or the list has changed. */
  async function load() {
    const id = chosenId ?? events[0]?.id;
    const key = JSON.stringify([id, events]);
    if (!channel || key === loadedKey) return;
    loadedKey = key;
    let [fresh, empty] = [null, "No event yet."];
    try {
      if (id !== undefined) fresh = await get(`${base}/events/${id}`);
    } catch (error) {
      if (!(error instanceof ApiError)) return void (loadedKey = null);
      empty = error.status === 404 ? "That event is no longer kept." : error.message;
    }
    if (key !== loadedKey) return;
    [shownEvent, plot.empty] = [fresh, empty];
    redraw();
    if (scrollOnLoad) plot.card.scrollIntoView({ block: "nearest" });
    scrollOnLoad = false;
  }

  return {
    cards: [list, plot.card],
    redraw,
    close: () => plot.close(),
    choose: (id) => (([chosenId, scrollOnLoad, loadedKey] = [id, id !== undefined, null]), load()),
    update: (live) => (({ channel, events } = live), showList(), load()),
  };
}
