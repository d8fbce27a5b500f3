// Lines and columns with axes, drawn by uPlot, and the values under the pointer or the arrow keys.

/** @import { Choice } from "./filter.js" */
import { html } from "./dom.js";
import { figure, shortFigure } from "./json.js";
import { tickName } from "./times.js";

/**
 * @typedef {object} Curves
 * @property {"line" | "column"} mark
 * @property {number[]} xs In order.
 * @property {{label: string, values: (number | null)[]}[]} lines
 * @property {number} from
 * @property {number} to
 * @property {(at: number) => string} nameAt
 * @property {(at: number) => Choice} [choiceAt]
 * @property {string} [zone] If the xs are times.
 * @property {string[]} [names] If the xs are positions in this list.
 * @property {{first: boolean, last: boolean}} [isCut] Whether an end has only part of its step.
 * @property {boolean} [isTotal] Whether the values count up from zero.
 * @property {string} [note]
 *
 * @typedef {object} Gestures
 * @property {(choice: Choice) => void} pick
 * @property {(from: number, to: number) => void} zoom
 */

/** In units of the font's size. */
const LETTER_WIDTH = 0.6;
const MAX_TICK_NAME = 14;
const WHOLE_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500];

/** @type {Set<Plot>} */
const plots = new Set();

/** A canvas does not follow the style sheet. */
function recolor() {
  for (const plot of plots) plot.rebuild();
}
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", recolor);
new MutationObserver(recolor).observe(document.documentElement, {
  attributeFilter: ["data-theme"],
});

/** @param {string} name */
function color(name) {
  const probe = document.body.appendChild(html("span"));
  probe.style.color = `var(--${name})`;
  const value = getComputedStyle(probe).color;
  probe.remove();
  return value;
}

/** @param {number} at */
const seriesColor = (at) => `series-${(at % 6) + 1}`;

/**
 * @param {string} label
 * @param {number} at
 */
function swatch(label, at) {
  const element = html("span", { class: "swatch" }, label);
  element.style.setProperty("--color", `var(--${seriesColor(at)})`);
  return element;
}

/**
 * Each line twice: without its cut ends, and then those alone, to be dashed.
 * @param {Curves} curves
 * @returns {import("uplot").AlignedData}
 */
function dataOf({ xs, lines, isCut }) {
  const isCutAt = (/** @type {number} */ at) =>
    (at === 0 && isCut?.first) || (at === xs.length - 1 && isCut?.last);
  const isNearCut = (/** @type {number} */ at) => [at - 1, at, at + 1].some(isCutAt);
  return [
    xs,
    ...lines.map(({ values }) => values.map((value, at) => (isCutAt(at) ? null : value))),
    ...lines.map(({ values }) => values.map((value, at) => (isNearCut(at) ? value : null))),
  ];
}

/**
 * A value with no neighbour makes no line, so it gets a dot.
 * @param {import("uplot")} plot
 * @param {number} series
 */
function lonely(plot, series) {
  const values = plot.data[series];
  const isGap = (/** @type {number} */ at) => (values[at] ?? null) === null;
  return [...values.keys()].filter((at) => !isGap(at) && isGap(at - 1) && isGap(at + 1));
}

/**
 * @param {Curves} curves
 * @returns {import("uplot").Series[]}
 */
function seriesOf({ mark, lines, isTotal }) {
  const colors = lines.map((_, at) => color(seriesColor(at)));
  if (mark === "column") {
    const paths = uPlot.paths.bars?.({ size: [0.85, 64], radius: 0.08 });
    return [{ paths, fill: color("series-2"), width: 0, points: { show: false } }, { show: false }];
  }
  const area = isTotal && lines.length === 1 ? colors[0].replace(")", ", 0.14)") : undefined;
  /** @type {(stroke: string) => import("uplot").Series} */
  const line = (stroke) => ({
    stroke,
    fill: area,
    width: 1.75,
    points: { show: false, filter: lonely, size: 5, fill: stroke },
  });
  return [...colors.map(line), ...colors.map((stroke) => ({ ...line(stroke), dash: [3, 4] }))];
}

/** @param {string} name */
function shortName(name) {
  return name.length > MAX_TICK_NAME ? `${name.slice(0, MAX_TICK_NAME - 1)}…` : name;
}

/**
 * @param {string[]} names
 * @param {number} em
 */
function widthOf(names, em) {
  return Math.max(0, ...names.map((name) => name.length)) * LETTER_WIDTH * em;
}

export class Plot {
  #parent;
  #gestures;
  #frame = html("div", { class: "frame roving", tabindex: -1, role: "img" });
  #legend = html("div", { class: "key" });
  #tip = html("div", { class: "tip", role: "status", hidden: "" });
  #resizing = new ResizeObserver(() => this.draw(this.#curves));
  /** What uPlot was set up for. */
  #form = "";
  /** @type {import("uplot") | undefined} */
  #plot;
  /** @type {Curves} */
  #curves;

  /**
   * @param {HTMLElement} parent
   * @param {Curves} curves
   * @param {Gestures} gestures
   */
  constructor(parent, curves, gestures) {
    this.#parent = parent;
    this.#curves = curves;
    this.#gestures = gestures;
    this.#frame.ariaLabel = "Chart; the left and right arrows read its values";
    this.#frame.onkeydown = (event) => this.#onKey(event);
    this.#frame.onblur = () => this.#plot?.setCursor({ left: -10, top: -10 });
    parent.replaceChildren(this.#frame, this.#legend, this.#tip);
    this.#resizing.observe(this.#frame);
    plots.add(this);
    this.rebuild();
  }

  /** @param {Curves} curves */
  draw(curves) {
    this.#curves = curves;
    if (!this.#plot || this.#form !== this.#formNow()) return this.rebuild();
    this.#plot.setData(dataOf(curves));
  }

  rebuild() {
    const { lines, zone, mark, choiceAt } = this.#curves;
    const labels = lines.filter(({ label }) => label).map(({ label }, at) => swatch(label, at));
    this.#legend.replaceChildren(...labels);
    this.#plot?.destroy();
    this.#form = this.#formNow();
    /** @type {import("uplot").Options} */
    const options = {
      ...this.#size(),
      ms: 1,
      padding: [8, 18, 0, 0],
      tzDate: (millis) => uPlot.tzDate(new Date(millis), zone ?? "UTC"),
      legend: { show: false },
      cursor: {
        y: false,
        points: mark === "line" ? { size: 7 } : { show: false },
        drag: { x: !!zone, setScale: false, dist: 6 },
      },
      scales: {
        x: { time: !!zone, range: () => [this.#curves.from, this.#curves.to] },
        y: { range: (_, low, high) => this.#yRange(low, high) },
      },
      axes: this.#axes(),
      series: [{}, ...seriesOf(this.#curves)],
      hooks: {
        setCursor: [() => this.#showTip()],
        draw: [() => this.#showTip()],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
    this.#plot = new uPlot(options, dataOf(this.#curves), this.#frame);
    this.#plot.over.onclick = () => this.#pick();
    this.#frame.classList.toggle("pickable", !!choiceAt);
  }

  close() {
    plots.delete(this);
    this.#resizing.disconnect();
    this.#plot?.destroy();
    this.#plot = undefined;
  }

  #formNow() {
    const { mark, zone, lines } = this.#curves;
    const labels = lines.map(({ label }) => label);
    return JSON.stringify([mark, zone, labels, this.#size(), this.#lettering()]);
  }

  /** The font, which is larger on a wall, and whether the columns' names need to slant. */
  #lettering() {
    const { fontSize, fontFamily } = getComputedStyle(this.#frame);
    const em = Math.round(parseFloat(fontSize)) || 11;
    const { names } = this.#curves;
    const widest = names && widthOf(names.map(shortName), em);
    const isSlanted =
      !!names && !!widest && (widest + em) * names.length > this.#size().width - 5 * em;
    return { font: `${em}px ${fontFamily}`, em, widest, isSlanted };
  }

  #size() {
    return { width: this.#frame.clientWidth || 300, height: this.#frame.clientHeight || 150 };
  }

  /**
   * It starts at zero, unless that would flatten a line that is far from it.
   * @param {number | null} low
   * @param {number | null} high
   * @returns {import("uplot").Range.MinMax}
   */
  #yRange(low, high) {
    if (low === null || high === null || (low === 0 && high === 0)) return [0, 1];
    const isFar = this.#curves.mark === "line" && !this.#curves.isTotal && low > high * 0.6;
    if (isFar) return uPlot.rangeNum(low, high, 0.1, true);
    return uPlot.rangeNum(Math.min(0, low), Math.max(0, high), 0.1, true);
  }

  /** @returns {import("uplot").Axis[]} */
  #axes() {
    const { font, em, widest = 0, isSlanted } = this.#lettering();
    const common = { font, stroke: color("muted"), gap: 4 };
    const rule = { stroke: color("line"), width: 1 };
    /** @type {import("uplot").Axis} */
    const x = { ...common, size: 2.2 * em, grid: { show: false }, ticks: { ...rule, size: 4 } };
    const { zone, names } = this.#curves;
    if (zone) {
      x.space = 6 * em;
      x.values = (_, ticks, _axis, _space, gap) => ticks.map((tick) => tickName(tick, gap, zone));
    } else if (names) {
      x.incrs = WHOLE_STEPS;
      x.space = 2 * em;
      x.values = (_, ticks) => ticks.map((at) => shortName(this.#curves.names?.[at] ?? ""));
      if (isSlanted) Object.assign(x, { rotate: 35, size: widest * 0.55 + 1.6 * em });
    } else {
      x.space = 4.5 * em;
      x.values = (_, ticks) => ticks.map(shortFigure);
    }
    /** @type {import("uplot").Axis} */
    const y = { ...common, space: 2.5 * em, grid: rule, ticks: { show: false } };
    y.values = (_, ticks) => {
      const isWhole = this.#curves.lines.every(({ values }) =>
        values.every((value) => Number.isInteger(value ?? 0)),
      );
      return ticks.map((tick) => (isWhole && !Number.isInteger(tick) ? "" : shortFigure(tick)));
    };
    y.size = (_, names) => Math.max(widthOf(names ?? [], em) + em, isSlanted ? widest * 0.7 : 0);
    return [x, y];
  }

  #showTip() {
    const { idx: at = null, left = -1 } = this.#plot?.cursor ?? {};
    const { xs, lines, nameAt, isCut } = this.#curves;
    this.#tip.hidden = at === null || left < 0 || at >= xs.length;
    if (!this.#plot || at === null || this.#tip.hidden) return;
    const isPart = (at === 0 && isCut?.first) || (at === xs.length - 1 && isCut?.last);
    const rows = lines.map(({ label, values }, line) =>
      html("p", {}, label && swatch(label, line), html("strong", {}, figure(values[at]))),
    );
    this.#tip.replaceChildren(html("small", {}, nameAt(at), isPart ? " (in part)" : ""), ...rows);
    const x = this.#plot.over.offsetLeft + left;
    const [width, room] = [this.#tip.offsetWidth, this.#parent.clientWidth];
    this.#tip.style.left = `${Math.max(0, x + 12 + width < room ? x + 12 : x - 12 - width)}px`;
  }

  #pick() {
    const at = this.#plot?.cursor.idx ?? null;
    if (at !== null && this.#curves.choiceAt) this.#gestures.pick(this.#curves.choiceAt(at));
  }

  /** @param {import("uplot")} plot */
  #zoom(plot) {
    const { left, width } = plot.select;
    if (width === 0) return;
    plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    this.#gestures.zoom(plot.posToVal(left, "x"), plot.posToVal(left + width, "x"));
  }

  /** @param {KeyboardEvent} event */
  #onKey(event) {
    if (event.key === "Enter") return this.#pick();
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const { xs } = this.#curves;
    if (!step || !this.#plot) return;
    event.preventDefault();
    const now = this.#tip.hidden ? null : (this.#plot.cursor.idx ?? null);
    const at = now === null ? (step > 0 ? 0 : xs.length - 1) : now + step;
    if (at in xs)
      this.#plot.setCursor({ left: Math.max(0, this.#plot.valToPos(xs[at], "x")), top: 1 });
  }
}
