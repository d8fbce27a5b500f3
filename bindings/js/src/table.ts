import { RilldbError } from "./error.js";
import { ID_FIELDS, stringify } from "./json.js";
import type { Change, Entry, Identity } from "./predict/overlay.js";
import { field, fieldWith, isObject, same } from "./predict/values.js";
import type { Doc, Query } from "./types.js";

/** The key of a copy in which we see no id. No row has it. */
const NO_KEY = "";

/** What a client knows of one collection: which row is which, and what it expects to change. */
export class Table {
  readonly name: string;
  /** The optimistic writes that have no answer yet, in order. */
  readonly changes = new Set<Change>();
  /** The lists that are being followed. */
  readonly lists = new Set<{ documents(): Entry[] }>();
  #identities = new WeakMap<object, Identity>();
  /** A row that was shown before it had an id keeps the key that it was shown under. */
  #earlyKeys = new Map<string, string>();
  #lastKey = 0;
  /** Where the server's rows have had their ids. It serves for guesses, and never aims a write. */
  #idField: string | undefined;

  constructor(name: string) {
    this.name = name;
  }

  #identify(id: unknown): Identity {
    const text = stringify(id);
    return { id, key: this.#earlyKeys.get(text) ?? text };
  }

  /** Which document a row of the server's is, given the id that it came with. */
  identifyStored(
    row: Doc,
    id: unknown,
    query?: Pick<Query, "group" | "unwind" | "project">,
  ): Identity {
    const { key } = this.#identify(id);
    // The id of such a row is no document's, and must not be written to.
    if (query?.group) return { key, id: undefined };
    if (query?.unwind) return { key, id: undefined, copy: row };
    if (!query?.project && !same(this.#guessId(row), id)) {
      this.#idField = fieldWith(row, id) ?? this.#idField;
    }
    return { key, id };
  }

  #guessId(row: Doc) {
    const key = this.#idField ?? ID_FIELDS.find((key) => Object.hasOwn(row, key));
    return key === undefined ? undefined : field(row, key);
  }

  identifyNew(row: Doc): Identity {
    const id = this.#guessId(row);
    if (id === undefined) return { id, key: `new:${++this.#lastKey}`, isNew: true };
    return { ...this.#identify(id), isNew: true };
  }

  /** The insert has settled; without an id, it failed. */
  settle(identity: Identity, id: unknown): void {
    if (id !== undefined && identity.id === undefined && this.lists.size > 0) {
      this.#earlyKeys.set(stringify(id), identity.key);
    }
    identity.id = id;
    identity.isNew = false;
    if (id !== undefined) identity.key = this.#identify(id).key;
  }

  remember({ row, identity }: Entry): void {
    this.#identities.set(row, identity);
  }

  /** Which document a row or an id stands for. */
  find(target: unknown): Identity {
    if (!isObject(target)) return this.#named(target);
    const known = this.#identities.get(target);
    if (known) return known;
    if (Object.keys(target).join() === "_id") return this.#named(target._id);
    const id = this.#guessId(target);
    const key = id === undefined ? NO_KEY : this.#identify(id).key;
    return { key, id: undefined, copy: { ...target } };
  }

  #named(id: unknown) {
    if (id === undefined || id === null || Array.isArray(id)) throw this.#noId();
    return this.#identify(id);
  }

  keyOf(row: object): string {
    const { key } = this.find(row);
    if (key === NO_KEY) throw this.#noId();
    return key;
  }

  #noId() {
    const message = `expected a row of \`${this.name}\` or an id, found nothing with an id`;
    return new RilldbError({ kind: "invalid_query", message });
  }

  leave(list: { documents(): Entry[] }): void {
    this.lists.delete(list);
    if (this.lists.size === 0 && this.changes.size === 0) this.#earlyKeys.clear();
  }
}
