import { RilldbError } from "./error.js";
import { stringify } from "./json.js";
import type { Change, Entry, Identity } from "./predict/overlay.js";
import { idOf } from "./predict/values.js";
import type { Doc } from "./types.js";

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
  /** A row has shown that the ids are not in the field where we would look for them. */
  #hasOtherIdField = false;

  constructor(name: string) {
    this.name = name;
  }

  identify(id: unknown): Identity {
    const text = stringify(id);
    return { id, key: this.#earlyKeys.get(text) ?? text };
  }

  identifyNew(row: Doc): Identity {
    const id = idOf(row);
    if (id === undefined) return { id, key: `new:${++this.#lastKey}`, isNew: true };
    return { ...this.identify(id), isNew: true };
  }

  /** The insert has settled; without an id, it failed. */
  settle(identity: Identity, id: unknown): void {
    if (id !== undefined && identity.id === undefined && this.lists.size > 0) {
      this.#earlyKeys.set(stringify(id), identity.key);
    }
    identity.id = id;
    identity.isNew = false;
    if (id !== undefined) identity.key = this.identify(id).key;
  }

  remember({ row, identity }: Entry): void {
    this.#identities.set(row, identity);
    const seeming = idOf(row);
    if (seeming !== undefined && identity.id !== undefined) {
      this.#hasOtherIdField ||= stringify(seeming) !== stringify(identity.id);
    }
  }

  /** Which document a row or an id stands for. */
  find(target: unknown): Identity {
    const isObject = typeof target === "object" && target !== null;
    const known = isObject && this.#identities.get(target);
    if (known) return known;
    const isBareId = isObject && Object.keys(target).join() === "_id";
    if (isObject && this.#hasOtherIdField && !isBareId) {
      const message = `a copy of a row of \`${this.name}\` does not show its id; give the row or the id`;
      throw new RilldbError({ kind: "invalid_query", message });
    }
    const id = isObject ? idOf(target) : target;
    if (id === undefined || id === null) {
      const message = `expected a row of \`${this.name}\` or an id, found nothing with an id`;
      throw new RilldbError({ kind: "invalid_query", message });
    }
    return this.identify(id);
  }

  leave(list: { documents(): Entry[] }): void {
    this.lists.delete(list);
    if (this.lists.size === 0 && this.changes.size === 0) this.#earlyKeys.clear();
  }
}
