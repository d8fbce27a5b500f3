// What is being looked at. It lives in the URL's fragment, so that it can be bookmarked.

import { parseOrText, toJson } from "./json.js";

/**
 * @typedef {object} Widget
 * @property {"tile" | "bars" | "columns" | "ring"} show
 * @property {"count" | "sum" | "average" | "min" | "max" | "count_distinct"} of
 * @property {string} [field] What is measured, unless it is a count.
 * @property {string} [by] What is grouped by, unless it is a tile.
 *
 * @typedef {object} View
 * @property {string} collection Empty for the first.
 * @property {string} filter
 * @property {string} sort
 * @property {number} page From 1.
 * @property {number} size
 * @property {Widget[] | null} charts `null` leaves the choice to the dashboard.
 */

export const MAX_WIDGETS = 24;
const SIZES = [25, 50, 100, 250];
/** @type {View} */
const DEFAULTS = { collection: "", filter: "", sort: "", page: 1, size: 50, charts: null };

/**
 * @param {any} widget
 * @returns {widget is Widget}
 */
function isWidget(widget) {
  return (
    ["tile", "bars", "columns", "ring"].includes(widget?.show) &&
    ["count", "sum", "average", "min", "max", "count_distinct"].includes(widget.of) &&
    (widget.of === "count" || typeof widget.field === "string") &&
    (widget.show === "tile" || typeof widget.by === "string")
  );
}

/** @returns {View} */
export function currentView() {
  const params = new URLSearchParams(location.hash.slice(1));
  const [page, size] = [Number(params.get("page")), Number(params.get("size"))];
  const charts = parseOrText(params.get("charts") ?? "");
  return {
    collection: params.get("collection") ?? "",
    filter: params.get("filter") ?? "",
    sort: params.get("sort") ?? "",
    page: Number.isInteger(page) && page > 0 && page < 1e9 ? page : 1,
    size: SIZES.includes(size) ? size : DEFAULTS.size,
    charts: Array.isArray(charts) ? charts.filter(isWidget).slice(0, MAX_WIDGETS) : null,
  };
}

/** @param {Partial<View>} view */
export function linkTo(view) {
  const params = new URLSearchParams();
  for (const [key, value] of Object.entries(view)) {
    if (value === DEFAULTS[/** @type {keyof View} */ (key)]) continue;
    params.set(key, typeof value === "string" ? value : toJson(value));
  }
  return `#${params}`;
}

/** Takes a token out of the URL, so that it is not bookmarked along with the view. */
export function takeToken() {
  const token = /[#&]token=([^&]*)/.exec(location.hash)?.[1];
  if (token === undefined) return undefined;
  history.replaceState(null, "", linkTo(currentView()));
  // A `+` in a token is a plus.
  return new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token") ?? undefined;
}
