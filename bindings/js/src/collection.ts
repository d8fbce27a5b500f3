import { RilldbError } from "./error.js";
import { encode, parse } from "./json.js";
import type { Link } from "./link.js";
import { type Count, LiveCount, LiveRows, type Rows, askingFor } from "./live.js";
import type { Write } from "./outbox.js";
import type { Change, Edit } from "./predict/overlay.js";
import { isObject } from "./predict/values.js";
import type { Store } from "./store.js";
import { Table } from "./table.js";
import type {
  Doc,
  Filter,
  NewRow,
  Query,
  Summary,
  Target,
  Update,
  UpdateOptions,
  WriteOptions,
} from "./types.js";

const WRITE_OPTIONS = ["optimistic", "upsert"];

/** Checks a request now, and keeps it from what its caller changes while it waits. */
function copy<R extends Doc>(request: R): R {
  return parse(encode(request)) as R;
}

function document(body: unknown): Doc {
  if (isObject(body)) return body;
  throw new RilldbError({ kind: "invalid_document", message: "`body` must be an object" });
}

/**
 * The documents of one collection. `T` is taken on trust: nothing checks it at run time.
 *
 * A write shows at once in this client's live lists, and is taken back if it fails. By the time
 * that it resolves, they have the server's version.
 */
export class Collection<T extends object = Doc> {
  #link;
  #table;

  /** Use `Database.collection`. */
  constructor(link: Link, name: string) {
    this.#link = link;
    this.#table = new Table(name);
  }

  get name(): string {
    return this.#table.name;
  }

  /** A query's rows, kept current while the store has listeners. `R` is for a reshaped row. */
  live<R = T>(query?: Query<T>): Store<Rows<R>> {
    return new LiveRows<R>(this.#link, this.#table, query);
  }

  /** The number of a query's rows, likewise. It is never optimistic. */
  liveCount(query?: Query<T>): Store<Count> {
    return new LiveCount(this.#link, this.#table, query);
  }

  /** A key for rendering a row. It stays the same when a new row gets its id. */
  readonly keyOf = (row: object): string => this.#table.keyOf(row);

  /** What the server has now, without the writes that are still pending. */
  async find<R = T>(query?: Query<T>): Promise<R[]> {
    const { result, ids } = await this.#read(askingFor(query, { ids: true }));
    (result as Doc[]).forEach((row, at) => {
      this.#table.remember({ row, identity: this.#table.identifyStored(row, ids?.[at], query) });
    });
    return result as R[];
  }

  async count(query?: Query<T>): Promise<number> {
    return (await this.#read(askingFor(query, { count: true }))).result as number;
  }

  /** Gives the document as it was stored. */
  async insert(row: NewRow<T>, options?: WriteOptions): Promise<T> {
    const { body } = copy({ body: row });
    const [stored] = await this.#insert([document(body)], options);
    return stored as T;
  }

  /** Inserts all as one commit, or none. */
  async insertMany(rows: readonly NewRow<T>[], options?: WriteOptions): Promise<T[]> {
    const { body } = copy({ body: rows });
    if (!Array.isArray(body)) {
      throw new RilldbError({ kind: "invalid_document", message: "`body` must be an array" });
    }
    return this.#insert(body.map(document), options);
  }

  /** Applies update operators, or else a merge patch, and gives the new version. */
  async update(target: Target<T>, update: Update<T>, options?: UpdateOptions): Promise<T> {
    return this.#editOne(target, { op: "update", body: update as Doc }, options);
  }

  async replace(target: Target<T>, row: NewRow<T>, options?: UpdateOptions): Promise<T> {
    return this.#editOne(target, { op: "replace", body: row }, options);
  }

  /** Gives the last version. */
  async remove(target: Target<T>, options?: WriteOptions): Promise<T> {
    return this.#editOne(target, { op: "remove" }, options);
  }

  async updateMany(
    filter: Filter<T>,
    update: Update<T>,
    options?: UpdateOptions,
  ): Promise<Summary> {
    return this.#editMany(filter, { op: "update", body: update as Doc }, options);
  }

  /** The filter `{}` removes every document. */
  async removeMany(filter: Filter<T>, options?: WriteOptions): Promise<Summary> {
    return this.#editMany(filter, { op: "remove" }, options);
  }

  #read(query: Doc) {
    return this.#link.connection.ask({ op: "find", collection: this.name, query });
  }

  async #insert(rows: Doc[], options?: WriteOptions) {
    const entries = rows.map((row) => ({ row, identity: this.#table.identifyNew(row) }));
    const write: Write = {
      request: () => ({ op: "insert", body: rows }),
      onSettled: (answer) => {
        entries.forEach(({ identity }, at) => this.#table.settle(identity, answer?.ids?.[at]));
      },
    };
    const stored = await this.#write<Doc[]>({ kind: "insert", entries }, write, options);
    entries.forEach(({ identity }, at) => {
      const row = stored[at];
      if (row) this.#table.remember({ row, identity });
    });
    return stored as T[];
  }

  async #editOne(target: Target<T>, given: Edit, options?: UpdateOptions) {
    const upsert = options?.upsert;
    const identity = this.#table.find(target);
    const edit = copy(given);
    // An id that may have been rounded is refused before anything shows.
    encode({ id: identity.id, row: identity.copy });
    const request = () => {
      if (identity.copy) return { ...edit, row: identity.copy, upsert };
      if (identity.id !== undefined) return { ...edit, id: identity.id, upsert };
      const message = "the row is no stored document: it is a group, or its insert failed";
      throw new RilldbError({ kind: "not_found", message });
    };
    const write = { request, onSettled() {} };
    const row = await this.#write<Doc>({ kind: "one", identity, edit }, write, options);
    this.#table.remember({ row, identity });
    return row as T;
  }

  #editMany(given: Doc, givenEdit: Edit, options?: UpdateOptions) {
    const { filter } = copy({ filter: given });
    if (!isObject(filter)) {
      const message = "`filter` must be an object; `{}` means every document";
      throw new RilldbError({ kind: "invalid_query", message });
    }
    const edit = copy(givenEdit);
    const upsert = options?.upsert;
    const request = () => ({ ...edit, filter, upsert });
    return this.#write<Summary>(
      { kind: "many", filter, edit },
      { request, onSettled() {} },
      options,
    );
  }

  #write<R>(change: Change, write: Write, options?: WriteOptions) {
    const unknown = Object.keys(options ?? {}).find((key) => !WRITE_OPTIONS.includes(key));
    if (unknown !== undefined) {
      const message = `a write has no option \`${unknown}\`, only ${WRITE_OPTIONS.join(" and ")}`;
      throw new RilldbError({ kind: "bad_request", message });
    }
    if (options?.optimistic !== false) this.#table.changes.add(change);
    return this.#link.outbox.add({
      request: () => ({ ...write.request(), collection: this.name }),
      onSettled: (answer) => {
        this.#table.changes.delete(change);
        write.onSettled(answer);
      },
    }) as Promise<R>;
  }
}
