// A query's rows as they should be after the pending writes.
//
// The server's rows are never touched: the guess is made afresh from them each time, so a write is
// rolled back by leaving it out. What cannot be foreseen is left as it is until the server answers.

import type { Doc, Query } from "../types.js";
import { matches } from "./filter.js";
import { compareRows } from "./sort.js";
import { replaced, updated } from "./update.js";
import { attempt, collator, compare, field, giveUp, same } from "./values.js";

/** Which document a row is. A new one gets its id when the server answers. */
export interface Identity {
  key: string;
  id: unknown;
  isNew?: boolean;
  /** In place of `id`: a row in which the server is to find it. */
  copy?: Doc;
}

export interface Entry {
  row: Doc;
  identity: Identity;
}

export type Edit = { op: "update" | "replace"; body: Doc } | { op: "remove" };

export type Change =
  | { kind: "insert"; entries: Entry[] }
  | { kind: "one"; identity: Identity; edit: Edit }
  | { kind: "many"; filter: Doc; edit: Edit };

export function hasWholeDocuments(query: Query): boolean {
  return !(query.group || query.unwind || query.join || query.project || query.having);
}

/** `elsewhere` gives the documents in the client's other lists, which an edit may bring here. */
export function overlay(
  stored: Entry[],
  query: Query,
  changes: ReadonlySet<Change>,
  elsewhere: () => Entry[],
): Entry[] {
  if (changes.size === 0 || query.group || query.unwind) return stored;
  const draft = new Draft(query, hasWholeDocuments(query) ? [...elsewhere(), ...stored] : stored);
  for (const change of changes) draft.apply(change);
  return arranged(stored, query, draft);
}

/** The documents that we know, as the changes leave them. */
class Draft {
  readonly entries: Map<string, Entry>;
  readonly touched = new Set<string>();
  #query;

  constructor(query: Query, known: Entry[]) {
    this.#query = query;
    this.entries = new Map(known.map((entry) => [entry.identity.key, entry]));
  }

  apply(change: Change) {
    const isWhole = hasWholeDocuments(this.#query);
    if (change.kind === "one") {
      const entry = this.entries.get(change.identity.key);
      if (entry) this.#edit(entry, change.edit);
    } else if (change.kind === "insert" && isWhole) {
      for (const entry of change.entries) {
        if (!this.entries.has(entry.identity.key)) this.#put({ ...entry });
      }
    } else if (change.kind === "many" && isWhole) {
      for (const entry of this.entries.values()) {
        if (attempt(() => matches(entry.row, change.filter, collator())))
          this.#edit(entry, change.edit);
      }
    }
  }

  #put(entry: Entry) {
    this.entries.set(entry.identity.key, entry);
    this.touched.add(entry.identity.key);
  }

  #edit({ row, identity }: Entry, edit: Edit) {
    if (edit.op === "remove") {
      this.entries.delete(identity.key);
      return;
    }
    const next = attempt(() => {
      const next =
        edit.op === "update" ? updated(row, edit.body) : replaced(row, identity.id, edit.body);
      return hasWholeDocuments(this.#query) ? next : reshaped(row, next, this.#query);
    });
    if (next) this.#put({ row: next, identity });
  }
}

/** A joined or projected row takes new values only for fields that it shows as they are stored. */
function reshaped(row: Doc, next: Doc, query: Query): Doc {
  const joins = [query.join ?? []].flat();
  const joined = joins.flatMap((join) => [join.local, join.into, join.from]);
  for (const key of new Set([...Object.keys(row), ...Object.keys(next)])) {
    if (same(field(row, key), field(next, key))) continue;
    const isJoined = joined.some((path) => String(path).split(".")[0] === key);
    const shape = query.project && field(query.project, key);
    const isCut = query.project && shape !== 1 && shape !== true;
    if (isJoined || isCut) giveUp();
  }
  return next;
}

function arranged(stored: Entry[], query: Query, draft: Draft): Entry[] {
  const text = collator(query.collation);
  const order = (a: Entry, b: Entry) =>
    attempt(() => compareRows(a.row, b.row, String(query.sort ?? ""), text));
  // A projection may have left out what the filter looks at.
  const belongs = (entry: Entry) =>
    hasWholeDocuments(query)
      ? attempt(() => matches(entry.row, query.filter ?? {}, text))
      : undefined;
  const placeFor = (entry: Entry) =>
    firstAfter(list, (other) => (order(entry, other) || tieOrder(entry, other)) < 0);

  const list: Entry[] = [];
  const moved: Entry[] = [];
  const arrivals = new Set(draft.touched);
  for (const old of stored) {
    const entry = draft.entries.get(old.identity.key);
    const isTouched = arrivals.delete(old.identity.key);
    if (!entry || (isTouched && belongs(entry) === false)) continue;
    if (isTouched && (entry.identity.isNew || order(entry, old))) moved.push(entry);
    else list.push(entry);
  }
  for (const entry of moved) list.splice(placeFor(entry), 0, entry);
  for (const key of arrivals) {
    const entry = draft.entries.get(key);
    if (!entry || !belongs(entry)) continue;
    const at = placeFor(entry);
    // Ahead of the first row, it is on an earlier page.
    if (at > 0 || !query.skip) list.splice(at, 0, entry);
  }
  return list.slice(0, query.limit ?? undefined);
}

/** Ties are in file order, which we cannot see. New rows go last, and ids usually count up. */
function tieOrder({ identity: a }: Entry, { identity: b }: Entry): number {
  if (a.isNew || b.isNew) return a.isNew ? 1 : -1;
  return attempt(() => compare(a.id, b.id, collator())) ?? 0;
}

/** The index of the first entry that is after something, by bisection. */
function firstAfter(list: Entry[], isAfter: (entry: Entry) => boolean): number {
  let low = 0;
  let high = list.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (isAfter(list[middle] as Entry)) high = middle;
    else low = middle + 1;
  }
  return low;
}
