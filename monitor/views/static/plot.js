// This module has the card that holds a chart. Plotly is large, so it is loaded only for the first chart.

import { el, show } from "./dom.js";

let loading;

function loadPlotly() {
  if (window.Plotly) return Promise.resolve(window.Plotly); // a report brings its own
  loading ??= new Promise((resolve, reject) => {
    const onerror = (error) => ((loading = null), reject(error));
    document.head.append(el("script", { src: "dashboard/plotly.js", onload: () => resolve(window.Plotly), onerror }));
  });
  return loading;
}

function currentStyle() {
  const css = getComputedStyle(document.documentElement);
  const colours = Object.fromEntries(["ink", "soft", "line", "card", "warning", "critical"].map((name) => [name, css.getPropertyValue(`--${name}`).trim()]));
  const series = css.getPropertyValue("--series").trim().split(/\s+/);
  return { ...colours, series, font: css.fontFamily, rem: parseFloat(css.fontSize), dark: css.colorScheme === "dark" };
}

function layoutOf(own, style) {
  const axis = { gridcolor: style.line, linecolor: style.line, zerolinecolor: style.line, automargin: true, exponentformat: "power", separatethousands: true };
  const fixedrange = matchMedia("(pointer: coarse)").matches; // a finger must scroll the page
  return {
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
    font: { family: style.font, size: 0.8 * style.rem, color: style.soft },
    margin: { l: 8, r: 12, t: 8, b: 8 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemwidth: 36, font: { color: style.ink } },
    hoverlabel: { bgcolor: style.card, bordercolor: style.soft, font: { color: style.ink } },
    uirevision: "kept",
    ...own,
    xaxis: { ...axis, fixedrange, ...own.xaxis },
    yaxis: { ...axis, fixedrange, ...own.yaxis },
  };
}

/** A card with a title and a Plotly chart. `empty` is the text that it shows while there is nothing to draw. */
export class Plot {
  constructor(title, empty, { wide = false, onZoom, csv } = {}) {
    this.note = el("p.soft");
    this.heading = el("div.heading", el("h2", title), this.note, csv && el("a.soft.csv", { href: csv, "aria-label": `${title} as CSV` }, "CSV"));
    this.area = el("div.chart", { role: "img", "aria-label": title, "data-empty": "Loading…" });
    this.card = el(wide ? "section.card.half" : "section.card", this.heading, this.area);
    Object.assign(this, { title, empty, onZoom });
    this.sizes = new ResizeObserver(() => this.area.data && this.area.offsetParent && window.Plotly.Plots.resize(this.area));
    this.sizes.observe(this.area);
  }

  /** Draws the chart. `make` takes the page's style, and returns {data, layout, note, summary} or nothing. */
  async draw(make) {
    const library = await loadPlotly().catch(() => null);
    if (!library || !this.area.isConnected) return;
    const style = currentStyle();
    const chart = make(style);
    this.area.dataset.empty = this.empty;
    this.area.setAttribute("aria-label", `${this.title}: ${chart?.summary ?? this.empty}`);
    show(this.note, chart?.note);
    if (!chart) {
      library.purge(this.area);
      this.area.replaceChildren();
      return;
    }
    if (this.zoomed && chart.holdsWhileZoomed) return show(this.note, "Held while it is zoomed. Double-click it to go on.");
    const isNew = !this.area.data;
    await library.react(this.area, chart.data, layoutOf(chart.layout, style), { displayModeBar: false, doubleClick: "reset", showTips: false });
    if (isNew && this.onZoom) this.area.on("plotly_relayout", (change) => this.zoom(change));
  }

  zoom(change) {
    if (change.autosize) return;
    const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
    this.zoomed = ends.every(Boolean);
    // Plotly leaves out what is 0 at the end of a time.
    const seconds = (text) => Date.parse(`${text.replace(" ", "T")}${"0000-01-01T00:00:00".slice(text.length)}Z`) / 1000;
    this.onZoom(this.zoomed ? ends.map(seconds) : null);
  }

  close() {
    this.sizes.disconnect();
    if (this.area.data) window.Plotly.purge(this.area);
  }
}
