// The interface of `/client.js`. It is JavaScript so that its JSDoc types reach that file.

import { Connection } from "./connection.js";
import { applyDiffs } from "./diffs.js";
import { RilldbError } from "./error.js";
import { extend, parse as parseExactly, stringify as stringifyExactly } from "./json.js";
import { webSocket } from "./websocket.js";

export { RilldbError };

/**
 * @typedef {Record<string, any>} Doc
 * @typedef {{op: "reset", rows: Doc[], ids?: unknown[]}
 *   | {op: "insert" | "update" | "remove", index: number, row: Doc, id?: unknown}
 *   | {op: "move", from: number, to: number}} Diff
 * @typedef {{seq: number, diffs: Diff[]}} Frame
 * @typedef {{filter?: Doc, join?: Doc | Doc[], unwind?: string | string[], group?: Doc,
 *   having?: Doc, sort?: string, skip?: number, limit?: number, project?: Doc,
 *   collation?: string, debounce?: number}} Query
 * @typedef {{id: unknown} | {filter: Doc}} Target One document, or all that match.
 * @typedef {"connecting" | "open" | "offline" | "unauthorized" | "closed"} State
 * @typedef {{close(): void}} Subscription
 * @typedef {Subscription & {rows: Doc[], ids: unknown[]}} Live The arrays are changed in place.
 * @typedef {(error: RilldbError) => void} OnError
 * @typedef {{message: string, file?: string, line?: number, column?: number}} Problem
 * @typedef {Problem & {number: number, kind: string, collection?: string, id?: unknown}} Notice
 * @typedef {{title: string, readOnly: boolean, collections: string[], unsaved: number,
 *   problem: Problem | null, saveError: Problem | null, notices: Notice[]}} Status
 *
 * @typedef {object} Options
 * @property {string | URL} [url] Where the server is; by default, where this module came from.
 * @property {string} [token]
 * @property {(state: State) => void} [onState]
 * @property {(text: string) => any} [parse] In place of this module's `parse`.
 */

/** @type {(text: string) => any} */
export const parse = parseExactly;

/** @type {(value: unknown, indent?: number) => string} */
export const stringify = stringifyExactly;

/**
 * Applies a frame to an array, in place. It serves for frames from `EventSource` as well.
 * @param {Doc[]} rows
 * @param {Frame} frame
 */
export function apply(rows, frame) {
  applyDiffs(rows, frame.diffs, (row) => row);
}

/** @param {Options} [options] */
export function connect(options) {
  return new Client(options);
}

/**
 * After a reconnect every subscription starts again with a reset, so its rows are right whatever
 * happened meanwhile. A write is never sent twice: it fails with the kind `unavailable` if it was
 * not sent, and with `outcome_unknown` if the answer was lost.
 */
export class Client {
  #connection;

  /** @param {Options} [options] */
  constructor(options = {}) {
    const url = new URL(options.url ?? new URL(".", import.meta.url), import.meta.url);

    this.#connection = new Connection(webSocket(url, options), options);
  }

  /** @returns {State} */
  get state() {
    return this.#connection.state;
  }

  /**
   * Keeps an array in step with a query.
   * @param {string} collection
   * @param {Query} query
   * @param {(rows: Doc[], frame: Frame) => void} [onChange]
   * @param {OnError} [onError] The subscription has ended. By default the error is logged.
   * @returns {Live}
   */
  subscribe(collection, query = {}, onChange, onError) {
    const rows = /** @type {Doc[]} */ ([]);
    const ids = /** @type {unknown[]} */ ([]);
    const onMessage = (/** @type {Frame} */ frame) => {
      apply(rows, frame);
      applyDiffs(ids, frame.diffs, (_, id) => id);
      onChange?.(rows, frame);
    };
    const request = { op: "subscribe", collection, query: extend(query, { ids: true }) };
    return { rows, ids, ...this.#follow(request, onMessage, onError) };
  }

  /**
   * Follows the number of a query's rows.
   * @param {string} collection
   * @param {Query} query
   * @param {(count: number) => void} onChange
   * @param {OnError} [onError]
   */
  subscribeCount(collection, query, onChange, onError) {
    const request = { op: "subscribe", collection, query: extend(query, { count: true }) };
    return this.#follow(request, (message) => onChange(message.count), onError);
  }

  /**
   * Follows the list of collections and the file's condition.
   * @param {(status: Status) => void} onChange
   * @param {OnError} [onError]
   */
  subscribeStatus(onChange, onError) {
    return this.#follow({ op: "status" }, onChange, onError);
  }

  /** @type {(collection: string, query?: Query) => Promise<Doc[]>} */
  find = (collection, query) => this.#ask({ op: "find", collection, query });

  /** @type {(collection: string, query?: Query) => Promise<number>} */
  count = async (collection, query) =>
    this.#ask({ op: "find", collection, query: extend(query, { count: true }) });

  /**
   * Inserts a document, or an array of them as one commit, and gives what was stored.
   * @type {<T extends Doc | Doc[]>(collection: string, body: T) => Promise<T>}
   */
  insert = (collection, body) => this.#ask({ op: "insert", collection, body });

  /**
   * Applies update operators, or else a merge patch. Like the other writes with a target, it gives
   * the document for an `id`, and `{matched, modified}` for a `filter`.
   * @type {(collection: string, target: Target & {upsert?: boolean}, body: Doc) => Promise<Doc>}
   */
  update = (collection, target, body) => this.#ask({ ...target, op: "update", collection, body });

  /**
   * Applies a merge patch, even if its keys start with `$`.
   * @type {(collection: string, target: Target & {upsert?: boolean}, body: Doc) => Promise<Doc>}
   */
  merge = (collection, target, body) => this.#ask({ ...target, op: "merge", collection, body });

  /** @type {(collection: string, target: {id: unknown, upsert?: boolean}, body: Doc) => Promise<Doc>} */
  replace = (collection, target, body) => this.#ask({ ...target, op: "replace", collection, body });

  /** @type {(collection: string, target: Target) => Promise<Doc>} */
  remove = (collection, target) => this.#ask({ ...target, op: "remove", collection });

  /**
   * Resolves once the file holds every write so far.
   * @type {() => Promise<unknown>}
   */
  save = () => this.#ask({ op: "save" });

  /** Ends every subscription and the connection, for good. */
  close() {
    this.#connection.close();
  }

  /**
   * @param {Doc} request
   * @param {(message: any) => void} onMessage
   * @param {OnError} onError
   * @returns {Subscription}
   */
  #follow(request, onMessage, onError = console.error) {
    return { close: this.#connection.follow(request, onMessage, onError) };
  }

  /** @type {(request: Doc) => Promise<any>} */
  #ask = async (request) => (await this.#connection.ask(request)).result;
}
