// This module starts the dashboard. It chooses the page, polls for its data, and shows when they are stale.
//
// A page, from overview.js or channel.js, is an object. `root` is its element, `path()` returns the route
// to poll, and `update(data)` shows the answer and returns the title. A channel's page also has `name`,
// `showEvent(id)`, `redraw()` for a change of theme, `missing()` for a 404, and `close()`.

import { ApiError, get, poll } from "./api.js";
import { channelPage } from "./channel.js";
import { el, show } from "./dom.js";
import { duration, plural, shortTime } from "./format.js";
import { overviewPage } from "./overview.js";

const MAX_PROBLEMS = 5;
const MAX_LAG_SECONDS = 5; // before a banner shows it
const [main, offlineBanner, problemBanners, liveStatus, themeButton] = ["page", "lost", "troubles", "pulse", "theme"].map((id) => document.getElementById(id));
const dark = matchMedia("(prefers-color-scheme: dark)");
let page, polling, lastUpdate;

function setTheme(chosen = localStorage.getItem("theme")) {
  const theme = chosen ?? (dark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  themeButton.textContent = theme === "dark" ? "Light" : "Dark";
  page?.redraw?.();
}

function problemsOf({ problems, shards }) {
  if (!shards.length || !problems.length) return problems.map((problem) => ["The service is not counting: ", problem]);
  const more = problems.length > MAX_PROBLEMS ? `; and ${problems.length - MAX_PROBLEMS} more` : "";
  return [["Not every shard is counting: ", problems.slice(0, MAX_PROBLEMS).join("; ") + more]];
}

function showLive({ health, deliveries }) {
  lastUpdate = Date.now() / 1000;
  offlineBanner.hidden = true;
  document.body.classList.remove("stale");
  show(liveStatus, "● Live", el("time", ` ${shortTime(lastUpdate)}`));
  const lines = [
    ...problemsOf(health),
    health.lag > MAX_LAG_SECONDS && ["The figures are late: ", `the service is ${duration(health.lag)} behind the rigs`],
    ...deliveries.map((one) => [`Alerts do not reach ${one.target}: `, `${one.error} (${plural(one.waiting, "alert")} waiting)`]),
  ];
  show(problemBanners, lines.filter(Boolean).map(([what, why]) => el("p.banner", el("strong", `⚠ ${what}`), why)));
}

function showOffline(error) {
  const cause = error instanceof ApiError ? `The service gives no figures (${error.message})` : "The service does not answer";
  const age = lastUpdate ? ` What you see is from ${shortTime(lastUpdate)}, and is not live.` : "";
  offlineBanner.hidden = false;
  show(offlineBanner, `✕ ${cause}.${age}`);
  document.body.classList.add("stale");
  show(liveStatus, "✕ Not live");
  show(problemBanners);
  document.title = "NOT LIVE · Strainwatch";
}

async function refresh(stopped) {
  let data;
  try {
    data = await get(page.path());
  } catch (error) {
    if (stopped()) return;
    if (error.status === 404 && page.missing) page.missing();
    else showOffline(error);
    return;
  }
  if (stopped()) return;
  showLive(data);
  document.title = `${page.update(data)} · Strainwatch`;
}

/** Shows the page that the address names. Returns whether it is a new page, and not just another event. */
function navigate() {
  const [, name, event] = location.hash.match(/^#\/channel\/([\w-]+)(?:\/event\/(\d+))?$/) ?? [];
  const isAnother = !name || page?.name !== name;
  if (isAnother) {
    polling?.stop();
    page?.close?.();
    const refreshNow = () => polling.now();
    page = name ? channelPage(name, refreshNow) : overviewPage(refreshNow);
    main.replaceChildren(page.root);
    polling = poll(refresh, 1000);
  }
  page.showEvent?.(event);
  return isAnother;
}

themeButton.addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  setTheme();
});
dark.addEventListener("change", () => setTheme());
addEventListener("hashchange", () => {
  if (!navigate()) return;
  main.focus();
  scrollTo(0, 0);
});
document.addEventListener("visibilitychange", () => polling.now());
addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key === "/" && search && !event.target.matches("input, select")) {
    event.preventDefault();
    search.focus();
  }
});
setTheme();
navigate();
