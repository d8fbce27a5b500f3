// Turning a chart into a live query, and that query's rows into something to draw.

/** @import { Client, Doc, Query } from "../client.js" */
/** @import { Api } from "./api.js" */
/** @import { Field } from "./fields.js" */
/** @import { Curves } from "./plot.js" */
/** @import { Widget } from "./spec.js" */
/** @import { Timeline } from "./suggest.js" */
/** @import { Range, Span } from "./times.js" */
import { allOf, hasTime } from "./filter.js";
import { toJson } from "./json.js";
import { categories, histogram, overTime } from "./series.js";
import { bounds, inWords, lengthOf, rangeFilter, readRange, readTime, stepFor } from "./times.js";

/**
 * What all the charts of a page have in common.
 * @typedef {object} Scope
 * @property {Client} client
 * @property {Api} api
 * @property {string} collection
 * @property {Field[]} fields
 * @property {Doc} filter The page's, without its range.
 * @property {Range} range
 * @property {string} zone
 * @property {Timeline} [timeline]
 * @property {Span} [filtered] The span of the documents that pass the filter.
 *
 * @typedef {object} Source
 * @property {Query} query
 * @property {number} [most] How many of its rows are drawn. The rest only tell that there are more.
 * @property {Query} [whole] For the total that a ring's shares are of.
 * @property {(rows: Doc[]) => Curves} [curves] For a chart with axes.
 * @property {string} [zone] If the figure is a time.
 * @property {string} [note]
 */

const MAX_GROUPS = 6;
/** An exact count of the groups would be a second live query, as costly as the first. */
const MAX_COUNTED = 100;
const MAX_COLUMNS = 1000;
/** With fractions, or more values than this, a number gets a histogram. */
const MAX_NUMBERED = 40;
const MAX_STEPS = 2000;
const DEBOUNCE_MS = { marks: 200, curves: 500 };
/** How long a look at the data decides a chart's lines or widths. */
const LOOK_LASTS_MS = 300_000;

/** @type {Map<string, {until: number, rows: Promise<Doc[]>}>} */
const looks = new Map();

/**
 * @param {Scope} scope
 * @param {Query} query
 * @param {(rows: Doc[]) => boolean} isSettled Whether more documents would hardly change the answer.
 */
async function look({ client, collection }, query, isSettled) {
  for (const [key, { until }] of looks) if (until < Date.now()) looks.delete(key);
  const key = toJson([collection, query]);
  const known = looks.get(key);
  if (known) return known.rows;
  const entry = { until: Date.now() + LOOK_LASTS_MS / 20, rows: client.find(collection, query) };
  looks.set(key, entry);
  const rows = await entry.rows;
  if (isSettled(rows)) entry.until = Date.now() + LOOK_LASTS_MS;
  return rows;
}

/**
 * The outputs of a group, which are called `value` or, for several percentiles, `p0`, `p1` and so on.
 * @param {Widget} widget
 * @returns {Doc}
 */
function measureOf({ of, field, p }) {
  if (of === "count") return { count: "value" };
  if (of !== "percentile") return { [of]: { value: field } };
  const ranks = [p].flat();
  const outputs = ranks.map((p, at) => [ranks.length > 1 ? `p${at}` : "value", { field, p }]);
  return { percentile: Object.fromEntries(outputs) };
}

/**
 * The chart with its fields as the collection spells them.
 * @param {Widget} widget
 * @param {Scope} scope
 * @returns {Promise<Widget>}
 */
async function resolved(widget, { api, collection, fields }) {
  /** @param {string | undefined} name */
  const pathOf = (name) =>
    !name || fields.some(({ path }) => path === name) ? name : api.path(collection, name);
  const [field, by] = [await pathOf(widget.field), await pathOf(widget.by)];
  const kind = fields.find(({ path }) => path === field)?.kind;
  const needsNumbers = ["sum", "average", "percentile"].includes(widget.of);
  if (needsNumbers && (kind === "string" || kind === "boolean")) {
    throw new Error(`\`${field}\` holds no numbers, so it has no ${widget.of}`);
  }
  return { ...widget, field, by };
}

/**
 * The filter for a range of the page's time field.
 * @param {Range} range
 * @param {Pick<Scope, "api" | "collection" | "timeline" | "zone">} scope
 */
export async function during(range, { api, collection, timeline, zone }) {
  if (range.kind === "all") return {};
  if (!timeline) throw new Error("no field holds times, so there can be no time range");
  return api.filter(collection, rangeFilter(range, timeline.field.path, timeline.span), zone);
}

/**
 * @param {Widget} written It has no mistake in its form.
 * @param {Scope} scope
 * @returns {Promise<Source>}
 * @throws {Error} if it does not fit the collection.
 */
export async function sourceOf(written, scope) {
  const { api, collection, zone, fields } = scope;
  const widget = await resolved(written, scope);
  const range = readRange(widget.range ?? "") ?? scope.range;
  // An empty collection has no time field yet, and that is no mistake.
  const needsTimes = widget.show === "line" || range.kind !== "all";
  if (fields.length === 0 && needsTimes) return { query: { limit: 0 } };
  const own = widget.filter ? await api.filter(collection, widget.filter, zone) : {};
  const filter = allOf(scope.filter, own, await during(range, scope));
  const by = fields.find(({ path }) => path === widget.by);
  const rows = { filter, unwind: by?.kind === "array" ? by.path : undefined };
  const measure = measureOf(widget);

  if (widget.show === "line") return lineSource(widget, rows, range, scope);
  if (widget.show === "columns") {
    if (by?.role !== "time") return columnSource(widget, rows, by, scope);
    const steps = { ...widget, by: undefined };
    if (by === scope.timeline?.field) return lineSource(steps, rows, range, scope);
    const timeline = { field: by, span: await spanOf(by, filter, scope) };
    return lineSource(steps, rows, { kind: "all" }, { ...scope, timeline, filtered: undefined });
  }
  const whole = { ...rows, group: measure, debounce: DEBOUNCE_MS.marks };
  if (widget.show === "tile") {
    const isTime = fields.some(({ path, role }) => path === widget.field && role === "time");
    return { query: whole, zone: isTime && ["min", "max"].includes(widget.of) ? zone : undefined };
  }
  const query = {
    ...whole,
    group: { ...measure, by: widget.by },
    sort: "-value",
    limit: MAX_COUNTED + 1,
  };
  return {
    query,
    most: MAX_GROUPS,
    whole: widget.show === "ring" && ["count", "sum"].includes(widget.of) ? whole : undefined,
  };
}

/**
 * The span of a time field other than the page's.
 * @param {Field} field
 * @param {Doc} filter
 * @param {Scope} scope
 * @returns {Promise<Span>}
 */
async function spanOf(field, filter, scope) {
  const group = { min: { first: field.path }, max: { last: field.path } };
  const [ends] = await look(scope, { filter: allOf(filter, hasTime(field)), group }, () => false);
  const [first, last] = [ends?.first, ends?.last].map((end) => readTime(end)?.millis ?? 0);
  return { first, last, isLive: false };
}

/**
 * @param {Field} field
 * @param {string} every
 * @param {string} zone
 */
function bucketOf({ path, spelling, all }, every, zone) {
  const clock = ["", " %H:%M", " %H:%M:%S"][String(all[0]).split(":").length - 1];
  const format = spelling === "slashed" ? `%Y/%m/%d${clock}` : undefined;
  return { field: path, every, zone, format };
}

/**
 * @param {Widget} widget
 * @param {Query & {filter: Doc}} rows
 * @param {Range} range
 * @param {Scope} scope
 * @returns {Promise<Source>}
 */
async function lineSource(widget, rows, range, scope) {
  const { timeline, zone } = scope;
  if (!timeline) throw new Error("a line needs times: ISO 8601 text, dates or epoch numbers");
  const span = (range.kind === "all" && scope.filtered) || timeline.span;
  const { from, to } = bounds(range, span);
  const asked = String(widget.every);
  const every =
    (to - from) / lengthOf(asked) <= MAX_STEPS ? asked : stepFor(to - from, timeline.field.grain);
  const notes = [`per ${inWords(every)}`];
  if (widget.every && every !== asked) notes.push(`${asked} is too fine for this range`);

  const { by } = widget;
  let { filter } = rows;
  /** @type {unknown[] | undefined} */
  let keys;
  if (by) {
    const query = { ...rows, group: { by, count: "n" }, sort: "-n", limit: MAX_GROUPS + 1 };
    const top = await look(scope, query, ([first]) => first?.n > 10_000);
    // Sorted, so that a line keeps its colour when its rank changes.
    keys = top.slice(0, MAX_GROUPS).map(({ _id }) => _id);
    keys.sort((a, b) => toJson(a).localeCompare(toJson(b)));
    filter = allOf(filter, { [by]: { $in: keys } });
    if (top.length > MAX_GROUPS) notes.push(`top ${MAX_GROUPS}`);
  }
  const group = { ...measureOf(widget), by, bucket: bucketOf(timeline.field, every, zone) };
  const shape = { field: timeline.field, step: lengthOf(every), keys, range, span, zone };
  return {
    query: { ...rows, filter, group, debounce: DEBOUNCE_MS.curves },
    curves: (groups) => overTime(groups, widget, shape),
    note: notes.join(" · "),
  };
}

/**
 * 1, 2 or 5 times a power of ten, and at least this.
 * @param {number} least
 */
function round(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  const width = [1, 2, 5, 10].map((by) => by * power).find((width) => width >= least);
  return Number(width?.toPrecision(1));
}

/**
 * @param {Widget} widget
 * @param {Query} rows
 * @param {Field | undefined} by
 * @param {Scope} scope
 * @returns {Promise<Source>}
 */
async function columnSource(widget, rows, by, scope) {
  const path = String(widget.by);
  const common = { ...rows, sort: "_id", limit: MAX_COLUMNS + 1, debounce: DEBOUNCE_MS.curves };
  /** @type {Source} */
  const eachValue = {
    query: { ...common, group: { ...measureOf(widget), by: path } },
    most: MAX_COLUMNS,
    curves: (groups) => categories(groups, path),
  };
  if (typeof widget.every === "string")
    throw new Error(`\`${path}\` holds no times, so \`every\` takes a number`);
  if (by?.kind !== "number" && widget.every === undefined) return eachValue;

  const ends = { low: { field: path, p: 1 }, high: { field: path, p: 99 } };
  const group = {
    count: "n",
    count_distinct: { values: path },
    min: { min: path },
    max: { max: path },
    percentile: ends,
  };
  const [spread] = await look(scope, { ...rows, group }, ([all]) => all?.n > 10_000);
  if (!spread || spread.low === null) return eachValue;
  const isCounted = spread.values <= MAX_NUMBERED && !!by?.all.every(Number.isInteger);
  if (isCounted && widget.every === undefined) return eachValue;

  // A few outliers would squeeze everything else into one column.
  const [low, high, min, max] = [spread.low, spread.high, spread.min, spread.max].map(Number);
  const usual = high - low || max - min || 1;
  const from = low - min > usual / 2 ? low : -Infinity;
  const to = max - high > usual / 2 ? Math.max(high, low + usual) : Infinity;
  const every =
    widget.every ??
    round((Math.min(to, max) - Math.max(from, min) || 1) / Math.min(50, spread.values * 2));
  return {
    query: { ...common, group: { ...measureOf(widget), bucket: { field: path, every } } },
    most: MAX_COLUMNS,
    curves: (groups) => histogram(groups, path, { every, from, to }),
  };
}
