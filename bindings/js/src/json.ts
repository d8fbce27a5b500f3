// JSON, exactly.

import { RilldbError } from "./error.js";
import type { Doc } from "./types.js";

/** Starts the string that stands in for a large number while the built-in JSON does the rest. */
const MARK = `number${Math.random().toString(36).slice(2)}:`;
const MARKED = new RegExp(`"${MARK}([\\d.e+-]+)"`, "g");
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** From here on, JSON writes a number with an exponent, so nobody takes it for an exact integer. */
const EXPONENT_FROM = 1e21;
const MAX_DEPTH = 200;

/** As `JSON.parse`, but an integer beyond `Number.MAX_SAFE_INTEGER` becomes a `BigInt`. */
export function parse(text: string): unknown {
  // First as it is, so that a syntax error names the right place.
  const rounded = JSON.parse(text);
  if (!/\d{16}/.test(text)) return rounded;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  if (marked.length === text.length) return rounded;
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}

/**
 * As `JSON.stringify`, but a `BigInt` is written as an integer, a `number` beyond the safe integers
 * with an exponent, and what JSON would silently turn into something else, such as a `Map` or `NaN`,
 * throws a `RilldbError`.
 */
export function stringify(value: unknown, indent?: number): string {
  return write(checked(value, "data", []), indent);
}

/** Takes what `checked` gave. */
function write(json: unknown, indent?: number) {
  return JSON.stringify(json, null, indent).replace(MARKED, "$1");
}

export function encode(request: Doc): string {
  return write(checked(request, request.op === "update" ? "update request" : "request", []));
}

/** The query with more options. Spreading a `Map` or the like would give a query for everything. */
export function extend(query: object | undefined, more: Doc): Doc {
  const options = query ?? {};
  if (typeName(options) !== "Object") throw refusal(["query"], "must be a plain object");
  return { ...checkedObject(options, "options", ["query"]), ...more };
}

/**
 * What a value is for, which decides what may be in it.
 *
 * - `filter`, `bound` and `id` choose documents, and take plain JSON only. A `bound` is compared
 *   with, so it need not be exact.
 * - `operands` are what an update operator or a projection is given: nothing may drop out.
 * - In the others, a field that is `undefined` is one that was left out.
 */
type Role =
  | "request"
  | "update request"
  | "options"
  | "filter"
  | "bound"
  | "id"
  | "update"
  | "assignments"
  | "operands"
  | "document"
  | "data";
type Path = (string | number)[];

const BOUNDS = ["$gt", "$gte", "$lt", "$lte", "$between"];
const ASSIGNING = ["$set", "$setOnInsert", "$push", "$addToSet"];
export const ID_FIELDS = ["_id", "id", "$id", "$idbID"];

/** The role of a field, in an object that has `role`. */
function roleOf(role: Role, key: string): Role {
  switch (role) {
    case "request":
    case "update request":
      if (key === "body") return role === "request" ? "document" : "update";
      if (key === "row") return "document";
      return key === "id" ? "id" : roleOf("options", key);
    case "options":
      if (key === "filter" || key === "having") return "filter";
      return key === "project" ? "operands" : "options";
    case "filter":
      return BOUNDS.includes(key) ? "bound" : "filter";
    case "update":
      if (!key.startsWith("$") || ID_FIELDS.includes(key)) return roleOf("document", key);
      if (key === "$pull" || key === "$pullAll") return "filter";
      return ASSIGNING.includes(key) ? "assignments" : "operands";
    case "document":
      return ID_FIELDS.includes(key) ? "id" : "data";
    case "assignments":
      return "data";
    default:
      return role;
  }
}

function choosesDocuments(role: Role) {
  return role === "filter" || role === "bound" || role === "id";
}

/** A copy that `JSON.stringify` writes without loss. */
function checked(given: unknown, role: Role, path: Path): unknown {
  if (path.length > MAX_DEPTH) throw refusal(path.slice(0, 4), "is circular or nested too deep");
  const value = unwrapped(given, path);
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "bigint") return MARK + value;
  if (typeof value === "number") return checkedNumber(value, role, path);
  if (Array.isArray(value)) {
    return Array.from(value, (item, at) => checked(item, role, [...path, at]));
  }
  if ((JSON as { isRawJSON?(value: unknown): boolean }).isRawJSON?.(value)) return value;
  if (typeName(value) !== "Object") throw refusal(path, `is ${described(value)}`);
  return checkedObject(value as object, role, path);
}

/** What a date, a boxed value or an object with `toJSON` stands for. */
function unwrapped(value: unknown, path: Path): unknown {
  if (typeof value !== "object" || value === null) return value;
  const type = typeName(value);
  if (type === "Date" && Number.isNaN((value as Date).getTime()))
    throw refusal(path, "is an invalid Date");
  const { toJSON } = value as { toJSON?: unknown };
  if (typeof toJSON === "function") return toJSON.call(value, String(path.at(-1) ?? ""));
  return ["String", "Number", "Boolean", "BigInt"].includes(type) ? value.valueOf() : value;
}

function checkedNumber(number: number, role: Role, path: Path) {
  if (!Number.isFinite(number)) throw refusal(path, `is ${number}, which JSON does not have`);
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number;
  const looksExact = Math.abs(number) < EXPONENT_FROM;
  if (role === "id" || (role === "filter" && looksExact)) {
    throw refusal(path, `is ${number}, which may have been rounded; give it as a BigInt`);
  }
  // JSON would write it in plain digits, which mean an exact integer.
  return looksExact ? MARK + number.toExponential() : number;
}

function checkedObject(object: object, role: Role, path: Path): Doc {
  const fields = Object.entries(object);
  // An instance without fields of its own keeps its data where JSON does not look.
  if (!isPlain(object) && (choosesDocuments(role) || fields.length === 0)) {
    throw refusal(path, `is ${described(object)}`);
  }
  const needsEveryField = choosesDocuments(role) || role === "assignments" || role === "operands";
  if (needsEveryField && Object.getOwnPropertySymbols({ ...object }).length > 0) {
    throw refusal(path, "has a symbol as a key");
  }
  const kept = needsEveryField ? fields : fields.filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    kept.map(([key, value]) => [key, checked(value, roleOf(role, key), [...path, key])]),
  );
}

/** Whether it inherits nothing but what all objects do, in this frame or another. */
function isPlain(object: object) {
  const parent = Object.getPrototypeOf(object);
  if (parent === null || parent === Object.prototype) return true;
  return Object.getPrototypeOf(parent) === null && Object.keys(parent).length === 0;
}

function typeName(value: unknown) {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}

function described(value: unknown) {
  if (value === undefined) return "undefined";
  if (typeof value !== "object") return `a ${typeof value}, not plain JSON`;
  const hint = typeName(value) === "RegExp" ? '; write {$regex: "…", $options: "i"}' : "";
  return `an instance of ${value?.constructor?.name || "a class"}, not plain JSON${hint}`;
}

function refusal(path: Path, cause: string) {
  const kind = path[0] === "body" ? "invalid_document" : "invalid_query";
  const place = path.length > 0 ? `\`${path.join(".")}\`` : "the value";
  return new RilldbError({ kind, message: `${place} ${cause}` });
}
