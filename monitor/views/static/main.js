// Chooses the page, keeps it live, and says plainly when it is not.

import { channelPage } from "./channel.js";
import { el, show } from "./dom.js";
import { overviewPage } from "./overview.js";
import { get, Refusal, repeat } from "./service.js";
import { duration, moment, plural } from "./words.js";

const MOST_PROBLEMS = 5;
const NOTABLE_LAG = 5;
const [main, lost, troubles, pulse, themeButton] = ["page", "lost", "troubles", "pulse", "theme"].map((id) => document.getElementById(id));
const dark = matchMedia("(prefers-color-scheme: dark)");
let page, polling, heardAt;

function setTheme(chosen = localStorage.getItem("theme")) {
  const theme = chosen ?? (dark.matches ? "dark" : "light");
  document.documentElement.dataset.theme = theme;
  themeButton.textContent = theme === "dark" ? "Light" : "Dark";
  page?.redraw?.();
}

function problemsOf({ problems, shards }) {
  if (!shards.length || !problems.length) return problems.map((problem) => ["The service is not counting: ", problem]);
  const more = problems.length > MOST_PROBLEMS ? `; and ${problems.length - MOST_PROBLEMS} more` : "";
  return [["Not every shard is counting: ", problems.slice(0, MOST_PROBLEMS).join("; ") + more]];
}

function showLive({ health, deliveries }) {
  heardAt = Date.now() / 1000;
  lost.hidden = true;
  document.body.classList.remove("stale");
  show(pulse, "● Live", el("time", ` ${moment(heardAt)}`));
  const lines = [
    ...problemsOf(health),
    health.lag > NOTABLE_LAG && ["The figures are late: ", `the service is ${duration(health.lag)} behind the rigs`],
    ...deliveries.map((one) => [`Alerts do not reach ${one.target}: `, `${one.error} (${plural(one.waiting, "alert")} waiting)`]),
  ];
  show(troubles, lines.filter(Boolean).map(([what, why]) => el("p.banner", el("strong", `⚠ ${what}`), why)));
}

function showLost(error) {
  const cause = error instanceof Refusal ? `The service gives no figures (${error.message})` : "The service does not answer";
  const age = heardAt ? ` What you see is from ${moment(heardAt)}, and is not live.` : "";
  lost.hidden = false;
  show(lost, `✕ ${cause}.${age}`);
  document.body.classList.add("stale");
  show(pulse, "✕ Not live");
  show(troubles);
  document.title = "NOT LIVE · Strainwatch";
}

async function refresh(stopped) {
  let data;
  try {
    data = await get(page.path());
  } catch (error) {
    if (stopped()) return;
    if (error.status === 404 && page.missing) page.missing();
    else showLost(error);
    return;
  }
  if (stopped()) return;
  showLive(data);
  document.title = `${page.update(data)} · Strainwatch`;
}

/** Tells whether it is another page, and not just another event of the same channel. */
function navigate() {
  const [, name, event] = location.hash.match(/^#\/channel\/([\w-]+)(?:\/event\/(\d+))?$/) ?? [];
  const isAnother = !name || page?.name !== name;
  if (isAnother) {
    polling?.stop();
    page?.close?.();
    const refreshNow = () => polling.now();
    page = name ? channelPage(name, refreshNow) : overviewPage(refreshNow);
    main.replaceChildren(page.root);
    polling = repeat(refresh, 1000);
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
