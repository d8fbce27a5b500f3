// Storing an edit without overwriting what somebody else changed while it was being typed.

/** @import { Client, Doc } from "../client.js" */
/** @import { Api } from "./api.js" */
import { RilldbError } from "../client.js";
import { isNameable } from "./fields.js";
import { changedPaths, kindOf, mergePatch, own, toJson, valueAt, withValue } from "./json.js";

/**
 * @typedef {object} Edit
 * @property {unknown} id
 * @property {Doc} before
 * @property {Doc} after
 * @property {Doc} [overruled] A version that its author has been told of, and wants to write over.
 */

const ATTEMPTS = 5;

export class Conflict extends Error {
  /**
   * @param {string[]} keys
   * @param {Doc} current
   */
  constructor(keys, current) {
    const value = toJson(valueAt(current, keys)).slice(0, 100);
    super(`\`${keys.join(".")}\` was ${value ? `changed to ${value}` : "removed"} meanwhile`);
    this.current = current;
  }
}

/** @type {(error: unknown, status: number) => boolean} */
const hasStatus = (error, status) => error instanceof RilldbError && error.status === status;

/** @param {any} id */
const isTemporary = (id) => kindOf(id) === "object" && "$temporary" in id;

/**
 * Writes only what the edit changed. The write names the version that was checked, so nothing can
 * come between.
 * @param {Client} client
 * @param {Api} api
 * @param {string} collection
 * @param {Edit} edit
 * @throws {Conflict}
 */
export async function storeEdit(client, api, collection, edit) {
  let { id } = edit;
  for (let attempt = 1; ; attempt++) {
    const path = `api/${encodeURIComponent(collection)}/${encodeURIComponent(toJson(id))}`;
    try {
      const { json: current, tag } = await api.request("GET", path);
      const [method, body, type] = requestFor(current, applied(edit, current));
      return await api.request(method, path, body, { "if-match": tag, "content-type": type });
    } catch (error) {
      if (attempt === ATTEMPTS) throw error;
      if (hasStatus(error, 404) && isTemporary(id)) id = await idOf(client, collection, edit);
      else if (!hasStatus(error, 412)) throw error;
    }
  }
}

/**
 * @param {Edit} edit
 * @param {Doc} current
 */
function applied({ before, after, overruled = before }, current) {
  let doc = current;
  for (const keys of changedPaths(before, after)) {
    const expected = [overruled, after].map((version) => toJson(valueAt(version, keys)));
    if (!expected.includes(toJson(valueAt(current, keys)))) throw new Conflict(keys, current);
    doc = withValue(doc, keys, valueAt(after, keys));
  }
  return doc;
}

/**
 * The smallest write that turns one version into the other.
 * @param {Doc} before
 * @param {Doc} after
 * @returns {[method: string, body: Doc, type: string]}
 */
function requestFor(before, after) {
  const patch = mergePatch(before, after);
  if (patch) return ["PATCH", patch, "application/merge-patch+json"];

  const changed = [...new Set(changedPaths(before, after).map(([key]) => key))];
  if (!changed.every(isNameable)) return ["PUT", after, "application/json"];
  const set = changed
    .filter((key) => Object.hasOwn(after, key))
    .map((key) => [key, own(after, key)]);
  const unset = changed.filter((key) => !Object.hasOwn(after, key)).map((key) => [key, true]);
  const operators = {
    $set: Object.fromEntries(set),
    ...(unset.length > 0 && { $unset: Object.fromEntries(unset) }),
  };
  return ["PATCH", operators, "application/json"];
}

/**
 * A row without an id of its own gets another when the server restarts. It is found by its content.
 * @param {Client} client
 * @param {string} collection
 * @param {Edit} edit
 */
function idOf(client, collection, { before, overruled = before }) {
  const isComparable = (/** @type {[string, unknown]} */ [key, value]) =>
    isNameable(key) && (typeof value === "string" || Number.isSafeInteger(value));
  const filter = Object.fromEntries(Object.entries(overruled).filter(isComparable));
  return new Promise((resolve, reject) => {
    /** @param {Doc[]} rows */
    const choose = (rows) => {
      live.close();
      const ids = live.ids.filter((_, at) => toJson(rows[at]) === toJson(overruled));
      if (ids.length === 1) return resolve(ids[0]);
      const why = ids.length > 1 ? "several rows are just like it" : "it was changed or removed";
      reject(new Error(`this row has no id, and ${why}; copy your text, and open the row again`));
    };
    const live = client.subscribe(collection, { filter }, choose, reject);
  });
}
