// Which columns a table has, and how a value looks in one.

/** @import { Doc } from "../client.js" */
import { html } from "./dom.js";
import { MAX_DEPTH, isNameable } from "./fields.js";
import { kindOf, toText } from "./json.js";

/** An object with more keys than this is a map, and stays in one cell. */
const MAX_NESTED = 32;
const MAX_CELL_TEXT = 200;
const MAX_CHIPS = 6;

/** @param {string} text */
export const clipped = (text) =>
  text.length > MAX_CELL_TEXT ? `${text.slice(0, MAX_CELL_TEXT)}…` : text;

/**
 * The keys that lead to each column, with a value from it.
 * @param {Doc[]} docs
 * @param {string[]} parents
 * @returns {{keys: string[], example: unknown}[]}
 */
export function columnsOf(docs, parents = []) {
  /** @type {Map<string, any[]>} */
  const byKey = new Map();
  for (const [key, value] of docs.flatMap((doc) => Object.entries(doc))) {
    const values = byKey.get(key) ?? [];
    if (value !== null) values.push(value);
    byKey.set(key, values);
  }
  return [...byKey].flatMap(([key, values]) => {
    const keys = [...parents, key];
    const isNested =
      values.every((value) => kindOf(value) === "object") &&
      isNameable(key) &&
      keys.length < MAX_DEPTH;
    const inner = isNested ? [...new Set(values.flatMap((value) => Object.keys(value)))] : [];
    const spreads = inner.length > 0 && inner.length <= MAX_NESTED && inner.every(isNameable);
    return spreads ? columnsOf(values, keys) : [{ keys, example: values[0] }];
  });
}

/**
 * @param {unknown} value
 * @returns {(Node | string)[]}
 */
export function contents(value) {
  /** @type {(parts: (Node | string)[][], total: number) => (Node | string)[]} */
  const chips = (parts, total) => [
    ...parts.map((part) => html("span", { class: "chip" }, ...part)),
    total > MAX_CHIPS ? `+${total - MAX_CHIPS}` : "",
  ];
  if (Array.isArray(value) && value.length > 0) {
    return chips(
      value.slice(0, MAX_CHIPS).map((item) => [clipped(toText(item))]),
      value.length,
    );
  }
  const fields = kindOf(value) === "object" ? Object.entries(/** @type {Doc} */ (value)) : [];
  if (fields.length === 0) return [clipped(toText(value))];
  const first = fields.slice(0, MAX_CHIPS);
  return chips(
    first.map(([key, item]) => [html("i", {}, clipped(key)), clipped(toText(item))]),
    fields.length,
  );
}
