// Values, paths and their order, as the server has them, for guessing what a write will do.

import { ID_FIELDS } from "../json.js";
import type { Doc } from "../types.js";

const UNFORESEEABLE = new Error("only the server can tell");

/** Leaves the question to the server. */
export function giveUp(): never {
  throw UNFORESEEABLE;
}

/** What `guess` gives, unless it gives up. */
export function attempt<V>(guess: () => V): V | undefined {
  try {
    return guess();
  } catch (error) {
    if (error === UNFORESEEABLE) return undefined;
    throw error;
  }
}

export function isObject(value: unknown): value is Doc {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function field(object: Doc, key: string): unknown {
  return Object.hasOwn(object, key) ? object[key] : undefined;
}

/** A field of the row that holds this id. */
export function fieldWith(row: Doc, id: unknown): string | undefined {
  if (id === undefined) return undefined;
  return [...ID_FIELDS, ...Object.keys(row)].find((key) => same(field(row, key), id));
}

export function hasOperators(value: unknown): value is Doc {
  const isOperator = (key: string) => key.startsWith("$") && !ID_FIELDS.includes(key);
  return isObject(value) && Object.keys(value).some(isOperator);
}

/** Whether they are the same JSON, but for the order of keys. */
export function same(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (Array.isArray(a) && Array.isArray(b)) {
    return a.length === b.length && a.every((item, at) => same(item, b[at]));
  }
  if (!isObject(a) || !isObject(b)) return false;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => same(a[key], field(b, key)));
}

export function splitPath(path: string): string[] {
  if (path.includes("\\")) giveUp();
  return path.split(".");
}

/** The value at a path that leads through no array. */
export function valueAt(row: Doc, path: string): unknown {
  let value: unknown = row;
  for (const key of splitPath(path)) {
    if (Array.isArray(value)) giveUp();
    value = isObject(value) ? field(value, key) : undefined;
  }
  return value;
}

export type CompareText = (a: string, b: string) => number;

/** By code point, where `<` goes by UTF-16 unit. */
function compareExactly(a: string, b: string) {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

export function collator(collation = "exact"): CompareText {
  if (collation === "exact") return compareExactly;
  if (collation === "ignore-case") {
    const fold = (text: string) => text.toLowerCase().toUpperCase().toLowerCase();
    return (a, b) => compareExactly(fold(a), fold(b));
  }
  try {
    return new Intl.Collator(collation).compare;
  } catch {
    return giveUp;
  }
}

function dateOf(value: Doc): number {
  const date = value.$date ?? value.$$date;
  const time = typeof date === "string" ? Date.parse(date) : date;
  return typeof time === "number" && !Number.isNaN(time) ? time : giveUp();
}

/** The place of a value's type in the order. Of objects, only dates are known. */
export function rank(value: unknown): number {
  if (value === undefined || value === null) return 0;
  if (typeof value === "number" || typeof value === "bigint") return 1;
  if (typeof value === "string") return 2;
  if (typeof value === "boolean") return 3;
  if (!isObject(value)) giveUp();
  dateOf(value);
  return 4;
}

export function compare(a: unknown, b: unknown, compareText: CompareText): number {
  const byType = rank(a) - rank(b);
  if (byType !== 0 || a === undefined || a === null) return byType;
  if (typeof a === "string") return compareText(a, b as string);
  if (isObject(a)) return dateOf(a) - dateOf(b as Doc);
  return Number((a as number) > (b as number)) - Number((a as number) < (b as number));
}
