// JSON values: reading them, showing them, and the difference between two.

/** @import { Doc } from "../client.js" */
import { parse, stringify } from "../client.js";

/**
 * What the text is as JSON, or else the text itself.
 * @param {string} text
 */
export function parseOrText(text) {
  try {
    const value = parse(text);
    // This throws for a word such as `1e999`, which would be read as infinity.
    stringify(value);
    return value;
  } catch {
    return text;
  }
}

/** @param {unknown} value */
export function kindOf(value) {
  if (value === null) return "null";
  if (Array.isArray(value)) return "array";
  return typeof value === "bigint" ? "number" : typeof value;
}

/**
 * A document's own field: never something that every object inherits.
 * @param {Doc} doc
 * @param {string} key
 */
export function own(doc, key) {
  return Object.hasOwn(doc, key) ? doc[key] : undefined;
}

/**
 * @param {any} doc
 * @param {string[]} keys
 * @returns {any}
 */
export function valueAt(doc, keys) {
  return keys.reduce(
    (value, key) => (kindOf(value) === "object" ? own(value, key) : undefined),
    doc,
  );
}

/**
 * A copy with another value at the keys, or for `undefined` without one.
 * @param {unknown} doc
 * @param {string[]} keys
 * @param {unknown} value
 * @returns {Doc}
 */
export function withValue(doc, [key, ...rest], value) {
  const fields = kindOf(doc) === "object" ? /** @type {Doc} */ (doc) : {};
  const copy = {
    ...fields,
    [key]: rest.length > 0 ? withValue(own(fields, key), rest, value) : value,
  };
  if (copy[key] === undefined) delete copy[key];
  return copy;
}

/**
 * The keys that lead to each value that differs.
 * @param {Doc} before
 * @param {Doc} after
 * @returns {string[][]}
 */
export function changedPaths(before, after) {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((key) => {
    const [old, value] = [own(before, key), own(after, key)];
    if (kindOf(old) === "object" && kindOf(value) === "object") {
      return changedPaths(old, value).map((keys) => [key, ...keys]);
    }
    return toJson(old) === toJson(value) ? [] : [[key]];
  });
}

/**
 * The value as JSON, or nothing for a field that is missing.
 * @param {unknown} value
 */
export function toJson(value) {
  return value === undefined ? "" : stringify(value);
}

/**
 * A string without its quotes; anything else as JSON.
 * @param {unknown} value
 */
export function toText(value) {
  return typeof value === "string" ? value : toJson(value);
}

/** @param {unknown} value */
export function toNumber(value) {
  return kindOf(value) === "number" ? Number(value) : undefined;
}

/** @param {unknown} key */
export function groupName(key) {
  return key === null ? "(none)" : key === "" ? "(empty)" : toText(key).slice(0, 100);
}

const whole = new Intl.NumberFormat(undefined, { maximumFractionDigits: 2 });
const small = new Intl.NumberFormat(undefined, { maximumSignificantDigits: 3 });
const large = new Intl.NumberFormat(undefined, {
  notation: "compact",
  maximumSignificantDigits: 4,
});

/**
 * A count or another measure, rounded for reading.
 * @param {unknown} value
 */
export function figure(value) {
  if (value === null || value === undefined) return "–";
  if (kindOf(value) !== "number") return toText(value);
  const number = Number(toText(value));
  return (Math.abs(number) < 1 ? small : Math.abs(number) < 1e7 ? whole : large).format(number);
}

/**
 * A number for an axis, where there is little room.
 * @param {number} number
 */
export function shortFigure(number) {
  return (Math.abs(number) < 1 ? small : Math.abs(number) < 1e4 ? whole : large).format(number);
}

/**
 * The merge patch (RFC 7396) that turns `before` into `after`, or `undefined` if it would have to
 * store a `null`, which a patch cannot say.
 * @param {Doc} before
 * @param {Doc} after
 * @returns {Doc | undefined}
 */
export function mergePatch(before, after) {
  /** @type {Doc} */
  const patch = Object.create(null);
  for (const key of Object.keys(before)) if (!Object.hasOwn(after, key)) patch[key] = null;
  for (const [key, value] of Object.entries(after)) {
    const old = own(before, key);
    if (toJson(old) === toJson(value)) continue;
    const inner = kindOf(old) === "object" ? old : {};
    patch[key] = kindOf(value) === "object" ? mergePatch(inner, value) : value;
    if (patch[key] === null || patch[key] === undefined) return undefined;
  }
  return patch;
}
