// JSON values: reading them exactly, showing them, and the difference between two.

/** @import { Doc } from "../client.js" */

/** @type {{rawJSON?(text: string): object, isRawJSON?(value: unknown): boolean}} */
const raw = /** @type {any} */ (JSON);

/**
 * As `JSON.parse`, but an integer that a double cannot hold keeps its digits, so that a 64-bit id
 * is shown and sent back as it is.
 * @param {string} text
 * @returns {any}
 */
export function parse(text) {
  if (!/\d{16}/.test(text)) return JSON.parse(text);
  /** @type {(key: string, value: unknown, context?: {source?: string}) => unknown} */
  const keepDigits = (_, value, { source = "" } = {}) =>
    /^-?\d+$/.test(source) && !Number.isSafeInteger(value)
      ? (raw.rawJSON?.(source) ?? value)
      : value;
  return JSON.parse(text, keepDigits);
}

/**
 * What the text is as JSON, or else the text itself.
 * @param {string} text
 */
export function parseOrText(text) {
  try {
    return parse(text);
  } catch {
    return text;
  }
}

/** @param {unknown} value */
export function kindOf(value) {
  if (value === null) return "null";
  if (Array.isArray(value)) return "array";
  return raw.isRawJSON?.(value) ? "number" : typeof value;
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
 * A string without its quotes; anything else as JSON.
 * @param {unknown} value
 */
export function toText(value) {
  return typeof value === "string" ? value : (JSON.stringify(value) ?? "");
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
    if (JSON.stringify(old) === JSON.stringify(value)) continue;
    const inner = kindOf(old) === "object" ? old : {};
    patch[key] = kindOf(value) === "object" ? mergePatch(inner, value) : value;
    if (patch[key] === null || patch[key] === undefined) return undefined;
  }
  return patch;
}
