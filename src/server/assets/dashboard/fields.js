// What a sample of documents tells about a collection's fields.

/** @import { Doc } from "../client.js" */
/** @import { Spelling } from "./times.js" */
import { kindOf } from "./json.js";
import { DAY, readTime } from "./times.js";

/**
 * What a field is for. Only a `duration` or a `measure` has an average that means something.
 * @typedef {"time" | "duration" | "measure" | "category" | "other"} Role
 *
 * @typedef {object} Field
 * @property {string} path
 * @property {string} name Its last key, if no other field has that.
 * @property {string} kind The kind of its values other than `null`, or `mixed`.
 * @property {any[]} all Its values, in file order; of an array, the items.
 * @property {Set<unknown>} values
 * @property {number} share Of the documents that have one.
 * @property {Role} role
 * @property {Spelling} [spelling] Of a time.
 * @property {number} grain How close two different times get, in milliseconds; 0 if not known.
 */

const MAX_FIELDS = 200;
export const MAX_DEPTH = 3;

/** @param {string} words */
const anyWord = (words) => new RegExp(`\\b(${words.replaceAll(" ", "|")})\\b`);
const TIME = anyWord("time timestamp ts t at date datetime when created updated modified epoch");
const DURATION = anyWord("duration dur latency elapsed took delay rtt ttfb");
const TIME_UNIT = /\b(ms|millis|msec|us|ns|secs?|seconds)$/;
const IDENTITY = anyWord(
  "id uuid guid key hash seq index no zip postcode phone pid tid line offset",
);
const CODE = anyWord(
  "status statuscode code errno port level severity priority version year month day hour weekday tz type",
);
// As in `userid` and `httpstatus`, whose words are run together.
const ENDS_AS_IDENTITY = /(?<!pa|b|gr|m|liqu|sol|flu|val|hum)id$/;
const ENDS_AS_CODE = /(status|code)$/;
const PLACE = anyWord("lat latitude lon lng longitude coordinates");

/**
 * Whether a key can be part of a dotted path in a filter, a sort or a group.
 * @param {string} key
 */
export function isNameable(key) {
  return !/^$|^[-+$\s]|[.,]|\s$/.test(key) || key === "$id" || key === "$idbID";
}

/**
 * The last key as lower-case words: `res.statusCode` gives "status code".
 * @param {string} path
 */
export function wordsOf(path) {
  const key = path.slice(path.lastIndexOf(".") + 1);
  return key
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .replace(/[^a-z\d]+/gi, " ")
    .toLowerCase();
}

/**
 * Whether nearly all the numbers rise, or nearly all fall, as the times in a log do.
 * @param {number[]} numbers
 */
export function isOrdered(numbers) {
  // Lines that are written as requests end are a little out of order.
  const stride = Math.ceil(numbers.length / 40);
  const some = numbers.filter((_, at) => at % stride === 0);
  const rises = some.slice(1).filter((number, at) => number > some[at]).length;
  const falls = some.slice(1).filter((number, at) => number < some[at]).length;
  return numbers.length >= 10 && Math.min(rises, falls) <= (rises + falls) / 10;
}

/** @param {Field} field */
export function isHttpStatus({ all }) {
  const isCode = (/** @type {unknown} */ value) =>
    /^(10[01]|[23]0\d|4[0-59]\d|5[0-2]\d)$/.test(String(value));
  return (
    all.filter(isCode).length >= all.length * 0.95 &&
    all.some((value) => /^20[014]$/.test(String(value)))
  );
}

/** @param {Field} field */
function timeSpelling({ path, kind, all }) {
  const times = all.flatMap((value) => readTime(value) ?? []);
  if (kind === "array" || times.length < all.length * 0.9) return undefined;
  const words = wordsOf(path);
  const isByChance = IDENTITY.test(words) || DURATION.test(words);
  const isTime = TIME.test(words) || (!isByChance && isOrdered(all));
  if (kind === "number" && !isTime) return undefined;
  return times.find(({ spelling }) => spelling !== "plain")?.spelling ?? "plain";
}

/**
 * @param {Field} field
 * @returns {Role}
 */
function roleOf(field) {
  const { path, kind, all, values } = field;
  const words = wordsOf(path);
  const repeats = values.size <= all.length / 2;
  if (field.spelling) return "time";
  if (kind !== "number") {
    const isLabel = (/** @type {unknown} */ value) =>
      typeof value === "boolean" || (typeof value === "string" && value.length <= 100);
    return repeats && all.every(isLabel) ? "category" : "other";
  }
  // Such numbers are times in some unit, or ids.
  const isHuge = all.every((value) => value >= 1e9);
  const isWhole = all.every(Number.isInteger);
  if (isHuge || IDENTITY.test(words) || PLACE.test(words)) return "other";
  if (isWhole && ENDS_AS_IDENTITY.test(words)) return "other";
  if (DURATION.test(words)) return "duration";
  // A `response_time` is a duration, but a `time` that only rises is some clock's.
  const isLength = (TIME_UNIT.test(words) || /\btime\b/.test(words)) && !/timestamp/.test(words);
  if (TIME.test(words) && (!isLength || isOrdered(all))) return "other";
  if (isLength) return "duration";
  if (isWhole && (CODE.test(words) || ENDS_AS_CODE.test(words) || isHttpStatus(field)))
    return values.size <= 24 || repeats ? "category" : "other";
  if (isWhole && values.size === all.length && isOrdered(all)) return "other";
  return isWhole && repeats && values.size <= 8 ? "category" : "measure";
}

/**
 * @param {Doc[]} docs
 * @returns {Field[]}
 */
export function survey(docs) {
  /** @type {Map<string, Field>} */
  const found = new Map();
  /** @type {(doc: Doc, keys: string[]) => void} */
  const visit = (doc, keys) => {
    for (const [key, value] of Object.entries(doc)) {
      const kind = kindOf(value);
      if (kind === "null" || !isNameable(key)) continue;
      if (kind === "object" && !readTime(value)) {
        if (keys.length + 1 < MAX_DEPTH) visit(value, [...keys, key]);
        continue;
      }
      const path = [...keys, key].join(".");
      /** @type {Field} */
      const fresh = {
        path,
        name: key,
        kind,
        all: [],
        values: new Set(),
        share: 0,
        grain: 0,
        role: "other",
      };
      const field = found.get(path) ?? fresh;
      if (found.size < MAX_FIELDS) found.set(path, field);
      if (field.kind !== kind) field.kind = "mixed";
      field.share += 1 / docs.length;
      field.all.push(...(kind === "array" ? value.slice(0, 20) : [value]));
    }
  };
  for (const doc of docs) visit(doc, []);

  const fields = [...found.values()];
  const names = fields.map(({ name }) => name.toLowerCase());
  for (const field of fields) {
    const name = field.name.toLowerCase();
    if (names.indexOf(name) !== names.lastIndexOf(name)) field.name = field.path;
    field.values = new Set(field.all);
    field.spelling = timeSpelling(field);
    field.role = roleOf(field);
    if (field.spelling) field.grain = grainOf(field);
  }
  return fields;
}

/**
 * The fields that hold times, with the one that says when a document happened first.
 * @param {Field[]} fields
 */
export function timeFields(fields) {
  /** @param {Field} field */
  const rank = ({ path, share }) =>
    (share > 0.9 ? 0 : 2) + (/updated|modified|expire|due|end|birth/.test(wordsOf(path)) ? 1 : 0);
  return fields.filter(({ role }) => role === "time").sort((a, b) => rank(a) - rank(b));
}

/** @param {Field} field */
export function timesOf({ all }) {
  return all.flatMap((value) => readTime(value)?.millis ?? []);
}

/**
 * The gaps between the sample's times, from the shortest.
 * @param {Field} field
 */
export function gapsOf(field) {
  const times = [...new Set(timesOf(field))].sort((a, b) => a - b);
  return times
    .slice(1)
    .map((time, at) => time - times[at])
    .sort((a, b) => a - b);
}

/** @param {Field} field */
function grainOf(field) {
  const gaps = gapsOf(field);
  if (gaps.length >= 20) return gaps[0];
  return timesOf(field).every((time) => time % DAY === 0) ? DAY : 0;
}
