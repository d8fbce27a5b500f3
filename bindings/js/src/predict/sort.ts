import type { Doc } from "../types.js";
import { type CompareText, compare, giveUp, valueAt } from "./values.js";

/** The order of two rows under a sort such as `-priority,title`. */
export function compareRows(a: Doc, b: Doc, sort: string, text: CompareText): number {
  for (const part of sort.split(",").map((part) => part.trim())) {
    const path = part.replace(/^[+-]/, "");
    if (path === "") continue;
    if (path === "$relevance") giveUp();
    const order = compare(valueAt(a, path), valueAt(b, path), text);
    if (order !== 0) return part.startsWith("-") ? -order : order;
  }
  return 0;
}
