// What a sample of documents tells about a collection's fields.

/** @import { Doc } from "../client.js" */
import { kindOf } from "./json.js";

/**
 * @typedef {object} Field
 * @property {string} path
 * @property {string} kind The kind of its values other than `null`, or `mixed`.
 * @property {number} count How many documents have one.
 * @property {Set<unknown>} values
 */

const MAX_FIELDS = 200;
const MAX_DEPTH = 3;

/**
 * Whether a key can be part of a dotted path in a filter, a sort or a group.
 * @param {string} key
 */
export function isNameable(key) {
  return !/^$|^[-+$\s]|[.,]|\s$/.test(key) || key === "$id" || key === "$idbID";
}

/**
 * @param {Doc[]} docs
 * @returns {Field[]}
 */
export function survey(docs) {
  /** @type {Map<string, Field>} */
  const fields = new Map();
  /** @type {(doc: Doc, keys: string[]) => void} */
  const visit = (doc, keys) => {
    for (const [key, value] of Object.entries(doc)) {
      const kind = kindOf(value);
      if (kind === "null" || !isNameable(key)) continue;
      if (kind === "object") {
        if (keys.length + 1 < MAX_DEPTH) visit(value, [...keys, key]);
        continue;
      }
      const path = [...keys, key].join(".");
      const field = fields.get(path) ?? { path, kind, count: 0, values: new Set() };
      if (fields.size < MAX_FIELDS) fields.set(path, field);
      if (field.kind !== kind) field.kind = "mixed";
      field.count += 1;
      field.values.add(value);
    }
  };
  for (const doc of docs) visit(doc, []);
  return [...fields.values()];
}
