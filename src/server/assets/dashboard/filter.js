// Writing in the filter box's language. The server reads it.

/** @import { Doc } from "../client.js" */
/** @import { Field } from "./fields.js" */
import { kindOf, parseOrText, toJson } from "./json.js";

/**
 * What a click on a chart chose: one value of a field, or those from `low` up to `high`.
 * @typedef {{path: string, value: unknown} | {path: string, low: number, high: number}} Choice
 */

/** An `OR` that is not between quotes. */
const OR = / OR (?=(?:[^"]|"(?:[^"\\]|\\.)*")*$)/;

/**
 * A name or a value, in quotes if it needs them.
 * @param {unknown} part
 */
export function spelled(part) {
  const isPlain =
    typeof part === "string" && /^[\p{L}_/@][\p{L}\d_/-]*(\.[\p{L}\d_/-]+)*$/u.test(part);
  return isPlain && parseOrText(part) === part ? part : toJson(part);
}

/**
 * One filter that holds where all of these do.
 * @param {Doc[]} filters
 * @returns {Doc}
 */
export function allOf(...filters) {
  const given = filters.filter((filter) => Object.keys(filter).length > 0);
  return given.length > 1 ? { $and: given } : (given[0] ?? {});
}

/**
 * A filter that keeps what is no time, such as `null` or "n/a", from either end of a sort.
 * @param {Field} field
 */
export function hasTime({ path, kind }) {
  /** @type {Record<string, Doc>} */
  const tests = { number: { $gte: 1e8 }, string: { $between: ["0", ":"] } };
  return { [path]: tests[kind] ?? { $ne: null } };
}

/**
 * The filter text narrowed to a choice, or widened again if it already is.
 * @param {string} text
 * @param {Doc} meaning The text as JSON.
 * @param {Choice} choice
 */
export function toggled(text, meaning, choice) {
  const isNested = "value" in choice && ["array", "object"].includes(kindOf(choice.value));
  if (text.trimStart().startsWith("{") || isNested) {
    const test = "value" in choice ? { $eq: choice.value } : { $gte: choice.low, $lt: choice.high };
    return toJson(allOf(meaning, { [choice.path]: test }));
  }
  const name = spelled(choice.path);
  const term =
    "value" in choice
      ? ` ${name}:${spelled(choice.value)} `
      : ` ${name}>=${choice.low} ${name}<${choice.high} `;
  const alternatives = text.split(OR).map((part) => ` ${part.trim()} `);
  const isChosen = alternatives.every((part) => part.includes(term));
  return alternatives
    .map((part) => (isChosen ? part.replace(term, " ") : part.trimEnd() + term).trim())
    .join(" OR ");
}

/**
 * Filters that work on this collection, each with what it finds.
 * @param {Field[]} fields
 * @returns {[example: string, meaning: string][]}
 */
export function examples(fields) {
  const category = fields.find(({ role }) => role === "category");
  const number = fields.find(({ role }) => role === "duration" || role === "measure");
  const time = fields.find(({ role }) => role === "time");
  const [first = "open", second = "done"] = [...(category?.values ?? [])].map(spelled);
  const name = spelled(category?.name ?? "status");
  /** @type {[string, string][]} */
  const all = [
    ["some words", "words that start so, in any field"],
    [`${name}:${first},${second}`, "one of these values"],
    [`-${name}:${first}`, "the opposite"],
    [`${spelled(number?.name ?? "score")}>=10`, "also <, >, <=, != and :1..10"],
  ];
  if (time) all.push([`${spelled(time.name)}>-5m`, "also today, 14:30 or 2018-02"]);
  return [...all, ['{"tags": {"$size": 2}}', "any filter, as JSON"]];
}
