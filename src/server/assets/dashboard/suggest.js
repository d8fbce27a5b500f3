// A first view of a collection, for somebody who has chosen nothing yet.

/** @import { Field } from "./fields.js" */
/** @import { Span } from "./times.js" */
/** @import { Widget } from "./spec.js" */
import { gapsOf, isHttpStatus, isOrdered, timesOf, wordsOf } from "./fields.js";
import { spelled } from "./filter.js";
import { DAY, HOUR, MINUTE } from "./times.js";

/** @typedef {{field: Field, span: Span}} Timeline */

const MAX_TILES = 4;
const MAX_CHARTS = 5;
const TELLING = /\b(route|path|endpoint|url|status|level|service|event|name|category|genre)\b/;

/** @param {Field} field */
function usualGap(field) {
  const gaps = gapsOf(field);
  return gaps[gaps.length >> 1] ?? 0;
}

/**
 * Readings that are taken by the clock: counting them over time would draw a flat line.
 * @param {Field} field
 */
function isRegular(field) {
  const [gaps, usual] = [gapsOf(field), usualGap(field)];
  const even = gaps.filter((gap) => Math.abs(gap - usual) <= usual / 8);
  return usual >= HOUR && even.length > gaps.length * 0.9;
}

/** @param {Timeline} timeline */
const isGrowingLog = ({ field, span }) => span.isLive && isOrdered(timesOf(field));

/**
 * A busy log starts at its last hour, and all else whole.
 * @param {Timeline | undefined} timeline
 */
export function suggestRange(timeline) {
  if (!timeline || !isGrowingLog(timeline)) return "all";
  const { field, span } = timeline;
  const recent = timesOf(field).filter((time) => time > span.last - HOUR);
  const isBusy = recent.length >= 50 || usualGap(field) < MINUTE;
  return isBusy && span.last - span.first > HOUR && field.all.length >= 100 ? "1h" : "all";
}

/**
 * In file order, a log's new lines would be on the last page.
 * @param {Timeline | undefined} timeline
 */
export function suggestSort(timeline) {
  return timeline && isGrowingLog(timeline) ? `-${timeline.field.path}` : "";
}

/**
 * The latest stretch that is long enough to hold some documents.
 * @param {Timeline} timeline
 */
function recently({ field, span }) {
  const gap = usualGap(field);
  const length = gap <= MINUTE ? "5m" : gap <= HOUR ? "1d" : gap <= DAY ? "30d" : "1y";
  return span.isLive ? length : `final ${length}`;
}

/**
 * The filter for documents that tell of a failure, if the collection has such a notion.
 * @param {Field[]} fields
 */
function failures(fields) {
  const status = fields.find(
    (field) => field.kind === "number" && field.role === "category" && isHttpStatus(field),
  );
  if (status) return `${spelled(status.path)}>=500`;
  const level = fields.find(
    ({ path, kind }) => kind === "string" && /^(log )?level|severity/.test(wordsOf(path)),
  );
  return level && `${spelled(level.path)}~err,fatal,crit`;
}

/**
 * Groups whose sizes differ tell more than a field that is nearly always the same.
 * @param {Field[]} fields
 */
function bestCategories(fields) {
  /** @param {Field} field */
  const worth = ({ path, all, values, share }) => {
    const commonest = Math.max(...[...values].map((one) => all.filter((v) => v === one).length));
    const isJoined = all.some((value) => /^,.*,$/.test(String(value)));
    return (
      (TELLING.test(wordsOf(path)) ? 1 : 0) +
      share * (1 - commonest / all.length) -
      (isJoined ? 2 : 0)
    );
  };
  return fields
    .filter(({ role, values }) => role === "category" && values.size > 1)
    .map((field) => ({ field, worth: worth(field) }))
    .sort((a, b) => b.worth - a.worth)
    .map(({ field }) => field);
}

/**
 * @param {Field} field
 * @returns {Widget}
 */
function topValues(field) {
  const isFew = field.values.size <= 5 && (field.kind === "string" || field.kind === "boolean");
  const isScale = field.kind === "number" && !isHttpStatus(field);
  const show = isScale ? "columns" : isFew ? "ring" : "bars";
  return { show, of: "count", by: field.path };
}

/**
 * @param {Field[]} fields
 * @param {Timeline | undefined} timeline
 * @returns {Widget[]}
 */
export function suggest(fields, timeline) {
  const common = fields.filter(({ share }) => share >= 0.3);
  const duration = common.find(({ role }) => role === "duration")?.path;
  const measures = common.filter(({ role }) => role === "measure").map(({ path }) => path);
  const categories = bestCategories(common);
  const filter = failures(common);
  const isReadings = !!timeline && !duration && measures.length > 0 && isRegular(timeline.field);

  /** @type {Widget[]} */
  const tiles = [{ show: "tile", of: "count" }];
  /** @type {Widget[]} */
  const charts = [];
  if (isReadings) {
    for (const field of measures.slice(0, 3)) charts.push({ show: "line", of: "average", field });
  } else if (timeline) {
    tiles.push({ show: "tile", of: "count", range: recently(timeline) });
    charts.push({ show: "line", of: "count" });
    if (duration) charts.push({ show: "line", of: "percentile", field: duration, p: [50, 95, 99] });
    else if (measures[0]) charts.push({ show: "line", of: "average", field: measures[0] });
  }
  if (duration) tiles.push({ show: "tile", of: "percentile", field: duration, p: 95 });
  if (filter) tiles.push({ title: "Errors", show: "tile", of: "count", filter });
  for (const field of measures) tiles.push({ show: "tile", of: "average", field });

  charts.push(...categories.slice(0, 2).map(topValues));
  const route = categories.find(
    ({ path, kind }) => kind === "string" && /route|path|endpoint|url/.test(wordsOf(path)),
  );
  if (duration && route) {
    charts.push({ show: "bars", of: "percentile", field: duration, p: 95, by: route.path });
  }
  for (const by of [...(duration ? [duration] : []), ...measures].slice(0, 2)) {
    if (fields.some(({ path, values }) => path === by && values.size > 8)) {
      charts.push({ show: "columns", of: "count", by });
    }
  }
  charts.push(...categories.slice(2).map(topValues));
  return [...tiles.slice(0, MAX_TILES), ...charts.slice(0, MAX_CHARTS)];
}
