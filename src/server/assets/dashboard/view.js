// What is being looked at. It lives in the URL's fragment, so that it can be bookmarked. For a saved
// dashboard, the URL has only what differs from the file.

import { parseOrText, toJson } from "./json.js";

/**
 * `null` leaves a choice to the dashboard.
 * @typedef {object} View
 * @property {string} dashboard The name of a saved one, or empty.
 * @property {string} collection Empty for the first.
 * @property {string} filter
 * @property {string | null} range
 * @property {string | null} time The field that the range and the lines go by.
 * @property {string | null} zone
 * @property {string | null} sort
 * @property {number} page From 1.
 * @property {number} size
 * @property {unknown[] | null} charts Not checked yet.
 * @property {boolean} wall Whether only the charts are shown.
 */

const SIZES = [25, 50, 100, 250];
/** @type {View} */
const DEFAULTS = {
  dashboard: "",
  collection: "",
  filter: "",
  range: null,
  time: null,
  zone: null,
  sort: null,
  page: 1,
  size: 50,
  charts: null,
  wall: false,
};

/**
 * @param {Partial<View>} [saved]
 * @returns {View}
 */
export function currentView(saved) {
  const base = { ...DEFAULTS, ...saved };
  const params = new URLSearchParams(location.hash.slice(1));
  const [page, size] = [Number(params.get("page")), Number(params.get("size"))];
  const charts = parseOrText(params.get("charts") ?? "");
  return {
    dashboard: params.get("dashboard") ?? "",
    collection: params.get("collection") ?? base.collection,
    filter: params.get("filter") ?? base.filter,
    range: params.get("range") ?? base.range,
    time: params.get("time") ?? base.time,
    zone: params.get("zone") ?? base.zone,
    sort: params.get("sort") ?? base.sort,
    page: Number.isInteger(page) && page > 0 && page < 1e9 ? page : 1,
    size: SIZES.includes(size) ? size : base.size,
    charts: Array.isArray(charts) ? charts : base.charts,
    wall: params.has("wall"),
  };
}

/**
 * @param {Partial<View>} view
 * @param {Partial<View>} [saved]
 */
export function linkTo(view, saved) {
  /** @type {Record<string, unknown>} */
  const base = { ...DEFAULTS, ...saved };
  const params = new URLSearchParams();
  for (const [key, value] of Object.entries(view)) {
    if (value === null || toJson(value) === toJson(base[key])) continue;
    params.set(key, typeof value === "string" ? value : toJson(value));
  }
  return `#${params}`;
}

/** Takes a token out of the URL, so that it is not bookmarked along with the view. */
export function takeToken() {
  const token = /[#&]token=([^&]*)/.exec(location.hash)?.[1];
  if (token === undefined) return undefined;
  const rest = new URLSearchParams(location.hash.slice(1));
  rest.delete("token");
  history.replaceState(null, "", `#${rest}`);
  // A `+` in a token is a plus.
  return new URLSearchParams(`token=${token.replaceAll("+", "%2B")}`).get("token") ?? undefined;
}

/**
 * Reads a setting, after storing it if a value is given. A browser may forbid storage altogether.
 * @param {"localStorage" | "sessionStorage"} storage
 * @param {string} key
 * @param {string} [value]
 */
export function remembered(storage, key, value) {
  try {
    if (value !== undefined) window[storage].setItem(key, value);
    return window[storage].getItem(key) ?? undefined;
  } catch {
    return value;
  }
}
