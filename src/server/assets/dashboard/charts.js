// Tiles, bars and rings. Marks are kept between frames, so that they glide and keep the focus.

import { arrange, html, setText, svg } from "./dom.js";
import { figure, groupName, toJson, toNumber } from "./json.js";

/**
 * @typedef {{_id?: unknown, value?: unknown}} Group
 * @typedef {(groups: Group[], total?: unknown) => void} Draw
 * @typedef {(parent: HTMLElement, pick: (key: unknown) => void) => Draw} Chart
 */

const HISTORY = 40;
const HISTORY_STEP_MS = 1000;
const COLOURS = 6;

/** @param {unknown} value */
const size = (value) => toNumber(value) ?? 0;

/**
 * A button for each group, with its name, a bar and its figure; the style sheet lays them out.
 * @param {HTMLElement} parent
 * @param {(key: unknown) => void} pick
 * @returns {(groups: Group[]) => HTMLElement[]}
 */
function marks(parent, pick) {
  /** @type {Map<string, HTMLElement>} */
  let known = new Map();
  return (groups) => {
    const sizes = groups.map(({ value }) => size(value));
    const low = Math.min(0, ...sizes);
    const span = Math.max(0, ...sizes) - low || 1;
    const old = known;
    known = new Map();
    groups.forEach(({ _id: key, value }, at) => {
      const mark =
        old.get(toJson(key)) ??
        html(
          "button",
          { class: "mark roving", tabindex: -1, onclick: () => pick(key) },
          html("span", { class: "name" }, groupName(key)),
          html("span", { class: "track" }, html("span", { class: "bar" })),
          html("span", { class: "figure" }),
        );
      mark.title = mark.ariaLabel = `${groupName(key)}: ${figure(value)}`;
      setText(mark.children[2], figure(value));
      mark.style.setProperty("--from", `${((Math.min(0, sizes[at]) - low) / span) * 100}%`);
      mark.style.setProperty("--size", `${(Math.abs(sizes[at]) / span) * 100}%`);
      known.set(toJson(key), mark);
    });
    arrange(parent, [...known.values()]);
    return [...known.values()];
  };
}

/** @type {Chart} */
function ring(parent, pick) {
  const circle = { cx: 21, cy: 21, r: 17, pathLength: 100 };
  const arcs = svg("g");
  const middle = html("span");
  const legend = html("div", { class: "legend" });
  const picture = svg(
    "svg",
    { viewBox: "0 0 42 42", "aria-hidden": "true" },
    svg("circle", circle),
    arcs,
  );
  parent.append(html("div", { class: "dial" }, picture, middle), legend);
  const drawLegend = marks(legend, pick);
  let owners = Array.from({ length: COLOURS }, () => "");
  return (groups, total) => {
    const sizes = groups.map(({ value }) => Math.max(0, size(value)));
    // Groups that are not shown are the bare part of the ring.
    const all =
      Math.max(
        size(total),
        sizes.reduce((a, b) => a + b, 0),
      ) || 1;
    while (arcs.children.length > groups.length) arcs.lastChild?.remove();
    // A group keeps its colour when its rank changes.
    const keys = groups.map(({ _id }) => toJson(_id));
    owners = owners.map((key) => (keys.includes(key) ? key : ""));
    for (const key of keys) if (!owners.includes(key)) owners[owners.indexOf("")] = key;
    let start = 0;
    drawLegend(groups).forEach((mark, at) => {
      const arc = /** @type {SVGElement} */ (
        arcs.children[at] ?? arcs.appendChild(svg("circle", circle))
      );
      const share = (sizes[at] / all) * 100;
      arc.style.strokeDasharray = `${Math.max(0, share - (share < 100 ? 0.8 : 0))} 100`;
      arc.style.strokeDashoffset = String(-start);
      for (const element of [arc, mark])
        element.style.setProperty("--color", `var(--series-${owners.indexOf(keys[at]) + 1})`);
      start += share;
    });
    setText(middle, total === undefined ? "" : figure(total));
  };
}

/**
 * One figure, and the course it has taken since the page was opened.
 * @type {Chart}
 */
function tile(parent) {
  const [number, line] = [html("strong"), svg("polyline")];
  const box = { viewBox: "0 -2 100 28", preserveAspectRatio: "none", "aria-hidden": "true" };
  parent.append(number, svg("svg", box, line));
  /** @type {number[]} */
  const past = [];
  let noted = 0;
  return ([group]) => {
    setText(number, figure(group?.value));
    if (past.at(-1) === size(group?.value) || Date.now() - noted < HISTORY_STEP_MS) return;
    noted = Date.now();
    if (past.push(size(group?.value)) > HISTORY) past.shift();
    const [low, high] = [Math.min(...past), Math.max(...past)];
    // One more or less among thousands is no steep slope.
    const span = Math.max(high - low, Math.abs(high) / 20) || 1;
    const points = past.map(
      (y, x) =>
        `${100 - (past.length - 1 - x) * (100 / HISTORY)},${12 - ((y - (low + high) / 2) / span) * 24}`,
    );
    line.setAttribute("points", past.length > 4 ? points.join(" ") : "");
  };
}

export const CHARTS = { tile, bars: marks, ring };
