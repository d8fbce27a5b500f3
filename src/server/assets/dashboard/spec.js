// A chart as it is written down, in a URL or in the dashboards' file, where people edit it.

import { kindOf, toJson } from "./json.js";
import { lengthOf, readRange } from "./times.js";

/**
 * @typedef {object} Widget
 * @property {string} [title]
 * @property {"tile" | "line" | "bars" | "columns" | "ring"} show
 * @property {"count" | "sum" | "average" | "min" | "max" | "count_distinct" | "percentile"} of
 * @property {string} [field] What is measured, unless it is a count.
 * @property {number | number[]} [p] Which percentile; a line may have several.
 * @property {string} [by] What is grouped by. A line gets one for each of the commonest values.
 * @property {string | number} [every] A line's step in time, or the width of a column.
 * @property {string} [filter] It holds beside the page's.
 * @property {string} [range] In place of the page's.
 */

export const MAX_WIDGETS = 48;
export const RANGES = "all, 15m, 24h, final 7d or 2018-02-01..2018-03-01";
const SHOWN = ["tile", "line", "bars", "columns", "ring"];
const MEASURES = {
  count: "Documents",
  sum: "Total",
  average: "Average",
  min: "Lowest",
  max: "Highest",
  count_distinct: "Distinct",
  percentile: "Percentiles of",
};
const TEXTS = ["title", "field", "by", "filter", "range"];

/**
 * What is wrong with an object that should have only these keys.
 * @param {Record<string, unknown>} object
 * @param {string[]} texts The keys that take text.
 * @param {string[]} others
 */
export function keyMistake(object, texts, others) {
  const known = [...texts, ...others];
  const stranger = Object.keys(object).find((key) => !known.includes(key));
  if (stranger) return `there is no key \`${stranger}\`; the keys are ${known.join(", ")}`;
  const key = texts.find((key) => !["string", "undefined"].includes(typeof object[key]));
  return key && `\`${key}\` takes text, not ${toJson(object[key])}`;
}

/**
 * What keeps this from being a `Widget`, if anything does.
 * @param {any} widget
 * @returns {string | undefined}
 */
export function mistakeIn(widget) {
  if (kindOf(widget) !== "object")
    return 'a chart is an object, as in {"show": "tile", "of": "count"}';
  const { show, of, field, p, by, every, range } = widget;
  const wrongKey = keyMistake(widget, TEXTS, ["show", "of", "p", "every"]);
  if (wrongKey) return wrongKey;
  if (!SHOWN.includes(show)) return `\`show\` takes ${SHOWN.join(", ")}`;
  if (!Object.keys(MEASURES).includes(of))
    return `\`of\` takes ${Object.keys(MEASURES).join(", ")}`;
  if (of !== "count" && !field) return `\`${of}\` needs a \`field\``;
  if (show === "tile" && by) return "a tile is one number, so it takes no `by`";
  if (show !== "tile" && show !== "line" && !by) return `\`${show}\` needs a field to group \`by\``;
  if (range !== undefined && !readRange(range)) return `\`range\` takes ${RANGES}`;
  if (every !== undefined) {
    const isStep = typeof every === "string" && lengthOf(every) > 0;
    const isWidth = typeof every === "number" && every > 0;
    if (!(show === "line" && isStep) && !(show === "columns" && (isStep || isWidth))) {
      return "`every` takes a step such as 1m, 1d or 1mo for a line, or a column's width";
    }
  }
  if (of !== "percentile") return undefined;
  const ranks = [p].flat();
  if (
    ranks.length === 0 ||
    !ranks.every((rank) => typeof rank === "number" && rank > 0 && rank <= 100)
  ) {
    return "`p` takes a percentile above 0 and up to 100, such as 95";
  }
  if (ranks.length > 1 && (show !== "line" || by))
    return "only a line without `by` takes several percentiles";
  return undefined;
}

/**
 * @param {Widget} widget
 * @param {(path: string) => string} nameOf
 */
export function titleOf({ title, show, of, field = "", p, by }, nameOf) {
  if (title) return title;
  const ranks = [p].flat();
  const word = of === "percentile" && ranks.length === 1 ? `p${ranks[0]} of` : MEASURES[of];
  const measure = of === "count" ? word : `${word} ${nameOf(field)}`;
  if (by) return `${measure} by ${nameOf(by)}`;
  return show === "line" && of === "count" ? `${measure} over time` : measure;
}
