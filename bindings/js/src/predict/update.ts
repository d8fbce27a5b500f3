import type { Doc } from "../types.js";
import { field, fieldWith, giveUp, hasOperators, isObject, same, splitPath } from "./values.js";

/** A copy with another value under the key, or with none for `undefined`. */
function withField(object: Doc, key: string, value: unknown): Doc {
  const copy = { ...object, [key]: value };
  if (value === undefined) delete copy[key];
  return copy;
}

function merged(target: unknown, patch: Doc): Doc {
  let result = isObject(target) ? target : {};
  for (const [key, value] of Object.entries(patch)) {
    const next = isObject(value) ? merged(field(result, key), value) : value;
    result = withField(result, key, next ?? undefined);
  }
  return result;
}

function changedAt(
  object: Doc,
  [key = "", ...rest]: string[],
  change: (old: unknown) => unknown,
): Doc {
  const old = field(object, key);
  if (rest.length === 0) return withField(object, key, change(old));
  if (old === undefined && change(undefined) === undefined) return object;
  if (old !== undefined && !isObject(old)) giveUp();
  return withField(object, key, changedAt(old ?? {}, rest, change));
}

function number(value: unknown = 0): number {
  return typeof value === "number" ? value : giveUp();
}

function items(value: unknown = []): unknown[] {
  return Array.isArray(value) ? value : giveUp();
}

function operated(old: unknown, operator: string, operand: unknown): unknown {
  if (operator === "$set") return operand;
  if (hasOperators(operand)) giveUp();
  switch (operator) {
    case "$unset":
      return undefined;
    case "$setOnInsert":
      return old;
    case "$inc":
      return number(old) + number(operand);
    case "$mul":
      // The server's integers have no negative zero.
      return number(old) * number(operand) || 0;
    case "$push":
      return [...items(old), operand];
    case "$addToSet":
      return items(old).some((item) => same(item, operand)) ? old : [...items(old), operand];
    case "$pull":
      if (isObject(operand)) giveUp();
      return old === undefined ? old : items(old).filter((item) => !same(item, operand));
    default:
      return giveUp();
  }
}

/** The row after update operators or a merge patch. It shares what has not changed. */
export function updated(row: Doc, update: unknown): Doc {
  if (!isObject(update)) giveUp();
  if (!hasOperators(update)) return merged(row, update);
  let result = row;
  for (const [operator, fields] of Object.entries(update)) {
    if (!isObject(fields)) giveUp();
    for (const [path, operand] of Object.entries(fields)) {
      if (path.includes("$")) giveUp();
      result = changedAt(result, splitPath(path), (old) => operated(old, operator, operand));
    }
  }
  return result;
}

export function replaced(row: Doc, id: unknown, body: unknown): Doc {
  if (!isObject(body)) giveUp();
  const key = fieldWith(row, id);
  return key ? { [key]: row[key], ...body } : body;
}
