import type { Doc } from "../types.js";
import {
  type CompareText,
  compare,
  giveUp,
  hasOperators,
  isObject,
  rank,
  valueAt,
} from "./values.js";

function list(operand: unknown): unknown[] {
  return Array.isArray(operand) ? operand : giveUp();
}

/** Gives up on whatever is not plain comparison and logic. */
export function matches(row: Doc, filter: unknown, text: CompareText): boolean {
  if (!isObject(filter)) giveUp();
  const holds = (part: unknown) => matches(row, part, text);
  return Object.entries(filter).every(([key, condition]) => {
    if (key === "$and") return list(condition).every(holds);
    if (key === "$or") return list(condition).some(holds);
    if (key === "$nor") return !list(condition).some(holds);
    if (key === "$not") return !holds(condition);
    if (key.startsWith("$")) giveUp();
    return passes(
      valueAt(row, key),
      hasOperators(condition) ? condition : { $eq: condition },
      text,
    );
  });
}

function passes(value: unknown, operators: Doc, text: CompareText): boolean {
  const items: unknown[] = Array.isArray(value) ? value : [value];
  const some = (operand: unknown, accepts: (order: number) => boolean) => {
    const type = rank(operand);
    return items.some((item) => rank(item) === type && accepts(compare(item, operand, text)));
  };
  const equals = (operand: unknown) => some(operand, (order) => order === 0);
  return Object.entries(operators).every(([operator, operand]) => {
    switch (operator) {
      case "$eq":
        return equals(operand);
      case "$ne":
        return !equals(operand);
      case "$gt":
        return some(operand, (order) => order > 0);
      case "$gte":
        return some(operand, (order) => order >= 0);
      case "$lt":
        return some(operand, (order) => order < 0);
      case "$lte":
        return some(operand, (order) => order <= 0);
      case "$in":
        return list(operand).some(equals);
      case "$nin":
        return !list(operand).some(equals);
      case "$exists":
        return (value !== undefined) === Boolean(operand);
      case "$not":
        return hasOperators(operand) ? !passes(value, operand, text) : giveUp();
      default:
        return giveUp();
    }
  });
}
