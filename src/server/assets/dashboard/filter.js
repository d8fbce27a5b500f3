// The filter box's language: JSON, or terms such as `crash status:open score>=10 -owner:ann`.

/** @import { Doc } from "../client.js" */
/** @import { Field } from "./fields.js" */
import { parse, stringify } from "../client.js";
import { kindOf, parseOrText, toJson } from "./json.js";

const TERM = /(-?)(?:("(?:[^"\\]|\\.)*"|[^\s:<>=!"]+)(:|!=|<=|>=|<|>|=))?("(?:[^"\\]|\\.)*"|\S+)/g;
/** @type {Record<string, string>} */
const COMPARISONS = { "<": "$lt", "<=": "$lte", ">": "$gt", ">=": "$gte" };
const MAX_SEARCHED = 24;

/** @param {string} text */
const unquoted = (text) => (text.startsWith('"') ? String(parseOrText(text)) : text);

/**
 * @param {string} word
 * @param {Field[]} fields
 */
function search(word, fields) {
  const test = { $regex: word.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&"), $options: "i" };
  const paths = fields.filter(({ kind }) => kind !== "number" && kind !== "boolean");
  /** @type {Doc[]} */
  const any = paths.slice(0, MAX_SEARCHED).map(({ path }) => ({ [path]: test }));
  if (kindOf(parseOrText(word)) === "number") {
    const numbers = fields.filter(({ kind }) => kind === "number").slice(0, MAX_SEARCHED);
    any.push(...numbers.map(({ path }) => ({ [path]: parseOrText(word) })));
  }
  return any.length > 0 ? { $or: any } : { _id: test };
}

/**
 * @param {string} operator
 * @param {string} text
 */
function condition(operator, text) {
  const value = parseOrText(text);
  if (operator in COMPARISONS) return { [COMPARISONS[operator]]: value };
  // Unquoted, `7` may mean the number or the string.
  const values = typeof value === "string" ? [value] : [value, text];
  return operator === "!=" ? { $nin: values } : { $in: values };
}

/**
 * @param {string} text
 * @param {Field[]} fields Where bare words are looked for.
 * @returns {Doc}
 * @throws {Error} if it starts as JSON and is none, or has a number that JSON cannot hold.
 */
export function toFilter(text, fields) {
  // The round trip makes a `BigInt` of `1e18`, as the client wants it in a filter.
  return parse(stringify(asTyped(text, fields)));
}

/**
 * @param {string} text
 * @param {Field[]} fields
 * @returns {Doc}
 */
function asTyped(text, fields) {
  if (text.trimStart().startsWith("{")) return parse(text);
  const terms = [...text.matchAll(TERM)].map(([, not, path, operator, value]) => {
    const term = path
      ? { [unquoted(path)]: condition(operator, value) }
      : search(unquoted(value), fields);
    return not ? { $nor: [term] } : term;
  });
  return terms.length > 1 ? { $and: terms } : (terms[0] ?? {});
}

/**
 * The filter text narrowed to one value of a field, or widened again if it already is.
 * @param {string} text
 * @param {string} path
 * @param {unknown} value
 */
export function toggled(text, path, value) {
  const isJson = text.trimStart().startsWith("{");
  if (isJson || kindOf(value) === "array" || kindOf(value) === "object") {
    const base = parseOrText(isJson ? text : "{}");
    return toJson({ ...(typeof base === "string" ? {} : base), [path]: { $eq: value } });
  }
  /** @param {unknown} part */
  const spell = (part) =>
    typeof part === "string" && /^[\p{L}_][\p{L}\d_.-]*$/u.test(part) && parseOrText(part) === part
      ? part
      : toJson(part);
  const term = `${spell(path)}:${spell(value)}`;
  const terms = [...text.matchAll(TERM)].map(([whole]) => whole);
  return (terms.includes(term) ? terms.filter((other) => other !== term) : [...terms, term]).join(
    " ",
  );
}
