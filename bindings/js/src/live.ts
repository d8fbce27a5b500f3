import type { Message } from "./connection.js";
import { applyDiffs } from "./diffs.js";
import { RilldbError } from "./error.js";
import { encode, extend, parse, stringify } from "./json.js";
import type { Link } from "./link.js";
import { type Entry, hasWholeDocuments, overlay } from "./predict/overlay.js";
import { same } from "./predict/values.js";
import { Source, type Store } from "./store.js";
import type { Table } from "./table.js";
import type { Doc, Query } from "./types.js";

interface Progress {
  /** Whether the server's first result is still to come. */
  readonly loading: boolean;
  /** Why the subscription has ended. */
  readonly error: RilldbError | undefined;
}

export interface Rows<T> extends Progress {
  readonly rows: readonly T[];
}

export interface Count extends Progress {
  readonly count: number;
}

/** The query with what we ask for beside it. Whether it counts is for the method to say. */
export function askingFor(query: object | undefined, options: Doc): Doc {
  const whole = extend(query, options);
  if (whole.count && !options.count) {
    const message = "a query for rows takes no `count`; use `count`, `liveCount` or `useCount`";
    throw new RilldbError({ kind: "invalid_query", message });
  }
  return whole;
}

/** A copy as plain JSON, or what is wrong with it. */
function checkedQuery(query: object | undefined, options: Doc): Query | RilldbError {
  try {
    return (parse(encode({ query: askingFor(query, options) })) as { query: Query }).query;
  } catch (error) {
    if (error instanceof RilldbError) return error;
    throw error;
  }
}

/** A query that is subscribed to while it has listeners. */
abstract class Live<V> extends Source<V> {
  protected readonly link: Link;
  protected readonly table: Table;
  protected readonly query: Query = {};
  protected progress: Progress;
  #mistake: RilldbError | undefined;
  #frames: Message[] = [];
  #unfollow = () => {};

  constructor(
    link: Link,
    table: Table,
    query: object | undefined,
    options: Doc,
    empty: (progress: Progress) => V,
  ) {
    const checked = checkedQuery(query, options);
    const mistake = checked instanceof RilldbError ? checked : undefined;
    const progress = { loading: !mistake, error: mistake };
    super(empty(progress));
    this.link = link;
    this.table = table;
    this.progress = progress;
    this.#mistake = mistake;
    if (!(checked instanceof RilldbError)) this.query = checked;
  }

  protected abstract take(frame: Message): void;

  /** Shows what another query showed, until this one's result comes. */
  protected abstract inherit(previous: this): void;

  /** This, or `previous` if that has the same query. */
  succeed(previous: this): this {
    if (previous.table !== this.table) return this;
    if (previous.#text() === this.#text()) return previous;
    if (!this.#mistake) this.inherit(previous);
    return this;
  }

  #text() {
    return this.#mistake?.message ?? stringify(this.query);
  }

  override receive() {
    for (const frame of this.#frames.splice(0)) {
      this.take(frame);
      if (this.progress.loading) this.progress = { loading: false, error: undefined };
    }
  }

  protected override start() {
    this.link.sources.add(this);
    if (this.#mistake) return;
    if (!this.progress.loading) this.progress = { loading: true, error: undefined };
    const request = { op: "subscribe", collection: this.table.name, query: this.query };
    const onError = (error: RilldbError) => {
      this.progress = { loading: false, error };
      this.link.refresh();
    };
    try {
      this.#unfollow = this.link.connection.follow(
        request,
        (frame) => this.#frames.push(frame),
        onError,
      );
    } catch (error) {
      this.progress = { loading: false, error: error as RilldbError };
    }
  }

  protected override stop() {
    this.link.sources.delete(this);
    this.#unfollow();
    this.#frames = [];
  }

  protected hasProgressed(shown: Progress) {
    return shown.loading !== this.progress.loading || shown.error !== this.progress.error;
  }
}

export class LiveCount extends Live<Count> {
  #count = 0;

  constructor(link: Link, table: Table, query: object | undefined) {
    super(link, table, query, { count: true }, (progress) => ({ count: 0, ...progress }));
  }

  protected take(frame: Message) {
    this.#count = frame.count ?? 0;
  }

  protected inherit(previous: this) {
    this.#count = previous.#count;
    this.update();
  }

  update() {
    if (this.#count !== this.value.count || this.hasProgressed(this.value)) {
      this.value = { count: this.#count, ...this.progress };
    }
  }
}

export class LiveRows<T> extends Live<Rows<T>> {
  /** As the server last gave them. */
  #stored: Entry[] = [];
  /** The rows in `value`, by their keys. */
  #shown = new Map<string, Doc>();
  /** Whether `value` may be other than `#stored`. */
  #differs = false;

  constructor(link: Link, table: Table, query: object | undefined) {
    super(link, table, query, { ids: true }, (progress) => ({ rows: [], ...progress }));
  }

  /** The rows, if they are the present documents as they are stored. */
  documents(): Entry[] {
    const isCurrent = !this.progress.loading && !this.progress.error;
    return isCurrent && hasWholeDocuments(this.query) ? this.#stored : [];
  }

  protected override start() {
    this.table.lists.add(this);
    super.start();
  }

  protected override stop() {
    super.stop();
    this.table.leave(this);
  }

  protected take(frame: Message) {
    applyDiffs(this.#stored, frame.diffs ?? [], (row, id) => ({
      row,
      identity: this.table.identifyStored(row, id, this.query),
    }));
    this.#differs = true;
  }

  protected inherit(previous: this) {
    this.#stored = [...previous.#stored];
    this.#shown = previous.#shown;
    this.#differs = true;
    this.value = { ...this.value, rows: previous.value.rows };
  }

  update() {
    const { changes, lists } = this.table;
    let { rows } = this.value;
    if (this.#differs || changes.size > 0) {
      const elsewhere = () => [...lists].flatMap((list) => list.documents());
      const next = this.#show(overlay(this.#stored, this.query, changes, elsewhere)) as T[];
      if (next.length !== rows.length || next.some((row, at) => row !== rows[at])) rows = next;
      this.#differs = changes.size > 0;
    }
    if (rows !== this.value.rows || this.hasProgressed(this.value)) {
      this.value = { rows, ...this.progress };
    }
  }

  /** A row that equals the one on show is that very object, also after a reset or a right guess. */
  #show(entries: Entry[]): Doc[] {
    const before = this.#shown;
    this.#shown = new Map();
    return entries.map((entry) => {
      const old = before.get(entry.identity.key);
      if (old && same(old, entry.row)) entry.row = old;
      this.table.remember(entry);
      this.#shown.set(entry.identity.key, entry.row);
      return entry.row;
    });
  }
}

/** For the bindings, which make a store at each render: the one to go on with. */
export function successor<V>(previous: Store<V> | undefined, next: Store<V>): Store<V> {
  return previous instanceof Live && next instanceof Live ? next.succeed(previous) : next;
}
