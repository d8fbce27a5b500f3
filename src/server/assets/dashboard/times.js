// Reading and showing times, and the ranges and steps that charts have.

import { kindOf } from "./json.js";

/**
 * @typedef {"epoch" | "instant" | "plain" | "slashed"} Spelling Text without an offset is `plain`,
 *   or `slashed` as in `2001/01/31`.
 * @typedef {{first: number, last: number, isLive: boolean}} Span When a collection's documents are.
 * @typedef {{kind: "all"} | {kind: "last" | "final", length: number, text: string}
 *   | {kind: "between", from: number, to: number}} Range `last` ends now, and `final` with the data.
 */

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
/** @type {Record<string, [length: number, name: string]>} */
const UNITS = {
  s: [1000, "second"],
  m: [MINUTE, "minute"],
  h: [HOUR, "hour"],
  d: [DAY, "day"],
  w: [7 * DAY, "week"],
  mo: [30.44 * DAY, "month"],
  y: [365.25 * DAY, "year"],
};
const STEPS = "1s 5s 10s 30s 1m 5m 15m 30m 1h 3h 6h 12h 1d 1w 1mo 1y".split(" ");
const POINTS = 100;
const TEXT =
  /^(\d{4})([-/])(\d\d)\2(\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:[.,]\d+)?)?)(Z|[-+]\d\d(?::?\d\d)?)?)?$/i;
/** From 1973 to 2103, in seconds. */
const EPOCH = [1e8, 4.2e9];

let clockError = 0;

/** The present by the server's clock, which the queries go by. A screen's own may be far off. */
export const now = () => Date.now() - clockError;

/** @param {string | null} header An answer's `Date`, which is exact to a second or so. */
export function setClock(header) {
  const error = Date.now() - Date.parse(header ?? "");
  clockError = Math.abs(error) > 3000 ? error : 0;
}

/**
 * @param {any} value
 * @returns {{millis: number, spelling: Spelling} | undefined}
 */
export function readTime(value) {
  if (typeof value === "number") {
    const scale = [1, 1000].find((by) => value >= EPOCH[0] * by && value < EPOCH[1] * by);
    return scale ? { millis: (value * 1000) / scale, spelling: "epoch" } : undefined;
  }
  if (kindOf(value) === "object" && Object.keys(value).length === 1) {
    const inner = value.$date ?? value.$$date;
    const millis = readTime(String(inner))?.millis ?? Number(inner?.$numberLong ?? inner ?? NaN);
    return Math.abs(millis) < 8e15 ? { millis, spelling: "instant" } : undefined;
  }
  const parts = typeof value === "string" && TEXT.exec(value);
  if (!parts) return undefined;
  const [, year, mark, month, day, clock = "00:00", offset = ""] = parts;
  const zone =
    offset.length > 1 ? `${offset.slice(0, 3)}:${offset.slice(3).replace(":", "") || "00"}` : "Z";
  const millis = Date.parse(`${year}-${month}-${day}T${clock.replace(",", ".")}${zone}`);
  if (Number.isNaN(millis)) return undefined;
  return { millis, spelling: mark === "/" ? "slashed" : offset ? "instant" : "plain" };
}

/**
 * The milliseconds in `5m` or `1mo`; `NaN` for what is no duration.
 * @param {string} text
 */
export function lengthOf(text) {
  const [, count, unit] = /^([1-9]\d{0,4})(s|m|h|d|w|mo|y)$/.exec(text) ?? [];
  return unit ? Number(count) * UNITS[unit][0] : NaN;
}

/**
 * `5m` gives "5 minutes", and `1h` "hour".
 * @param {string} duration
 */
export function inWords(duration) {
  const [count, name] = [parseInt(duration), UNITS[duration.replace(/\d+/, "")][1]];
  return count === 1 ? name : `${count} ${name}s`;
}

/**
 * The step that gives a readable number of points, and is no finer than the data.
 * @param {number} length
 * @param {number} grain
 */
export function stepFor(length, grain) {
  return STEPS.find((step) => lengthOf(step) >= Math.max(length / POINTS, grain * 0.9)) ?? "1y";
}

/**
 * @param {string} text `all`, `1h`, `final 1h`, or two times with `..` between them.
 * @returns {Range | undefined}
 */
export function readRange(text) {
  if (text === "all") return { kind: "all" };
  const duration = text.replace(/^final /, "");
  const length = lengthOf(duration);
  if (length < 1000 * lengthOf("1y")) {
    return { kind: duration === text ? "last" : "final", length, text: duration };
  }
  const [from, to] = text.split("..").map((part) => readTime(part)?.millis ?? NaN);
  return from < to ? { kind: "between", from, to } : undefined;
}

/** @param {number} millis */
export const toIso = (millis) => new Date(millis).toISOString().replace(".000Z", "Z");

/**
 * Where a range begins and ends at this moment.
 * @param {Range} range
 * @param {Span} span
 */
export function bounds(range, { first, last, isLive }) {
  const present = now();
  switch (range.kind) {
    case "all":
      return { from: first, to: isLive ? Math.max(present, last) : last };
    case "last":
      return { from: present - range.length, to: present };
    case "final":
      return { from: last - range.length + 1, to: last + 1 };
    case "between":
      return range;
  }
}

/**
 * The range as a typed filter on a field.
 * @param {Range} range
 * @param {string} path
 * @param {Span} span
 */
export function rangeFilter(range, path, span) {
  const name = JSON.stringify(path);
  if (range.kind === "all") return "";
  // Without an upper bound, a writer whose clock is ahead is not left out.
  if (range.kind === "last") return `${name}>-${Math.round(range.length / 1000)}s`;
  const { from, to } = bounds(range, span);
  return `${name}>=${toIso(from)} ${name}<${toIso(to)}`;
}

/** @type {Record<string, Intl.DateTimeFormatOptions>} */
const FORMS = {
  second: { hour: "2-digit", minute: "2-digit", second: "2-digit" },
  minute: { hour: "2-digit", minute: "2-digit" },
  day: { month: "short", day: "numeric" },
  month: { month: "short" },
  year: { year: "numeric" },
  monthOfYear: { month: "long", year: "numeric" },
  date: { dateStyle: "medium" },
  dateAndMinute: { dateStyle: "medium", timeStyle: "short" },
  dateAndSecond: { dateStyle: "medium", timeStyle: "medium" },
};
/** @type {Map<string, Intl.DateTimeFormat>} */
const formats = new Map();

/**
 * @param {string} form A key of `FORMS`.
 * @param {string} timeZone
 */
export function format(form, timeZone) {
  const key = `${form} ${timeZone}`;
  const known =
    formats.get(key) ??
    new Intl.DateTimeFormat(undefined, { ...FORMS[form], timeZone, hourCycle: "h23" });
  formats.set(key, known);
  return known;
}

/**
 * @param {Range} range
 * @param {string} zone
 */
export function rangeName(range, zone) {
  if (range.kind === "all") return "All time";
  if (range.kind === "between") return periodName(range, zone);
  return `Last ${inWords(range.text)}${range.kind === "final" ? " of data" : ""}`;
}

/**
 * @param {{from: number, to: number}} period
 * @param {string} zone
 */
export function periodName({ from, to }, zone) {
  return format(to - from > 3 * DAY ? "date" : "dateAndMinute", zone).formatRange(from, to);
}

/**
 * What a mark on an axis is called: the first of a day or a year bears that name.
 * @param {number} millis
 * @param {number} gap Between marks.
 * @param {string} zone
 */
export function tickName(millis, gap, zone) {
  /** @param {string} form */
  const begins = (form) =>
    format(form, zone).format(millis) !== format(form, zone).format(millis - 1);
  let form = gap < MINUTE ? "second" : "minute";
  if (gap >= DAY || begins("day")) form = "day";
  if (gap >= 28 * DAY) form = begins("year") ? "year" : "month";
  return format(form, zone).format(millis);
}

/**
 * What a step of a chart is called.
 * @param {number} start
 * @param {number} length
 * @param {string} zone
 */
export function stepName(start, length, zone) {
  if (length < MINUTE) return format("dateAndSecond", zone).format(start);
  if (length < DAY) return format("dateAndMinute", zone).format(start);
  // Days and months differ in length, so the start of an empty one is only estimated.
  if (length < 28 * DAY) {
    return format("date", zone).formatRange(start + DAY / 2, start + length - DAY / 2);
  }
  return format(length < 365 * DAY ? "monthOfYear" : "year", zone).format(start + length / 2);
}
