import { Collection } from "./collection.js";
import { Link, type Status } from "./link.js";
import type { Offline } from "./outbox.js";
import type { Store } from "./store.js";
import type { Transport } from "./transport.js";
import type { Doc } from "./types.js";
import { webSocket } from "./websocket.js";

export interface Options {
  /** Where the server is, as in `http://localhost:7455`. In a page it may be relative. */
  url: string | URL;
  token?: string;
  /** Whether a write fails while the server is out of reach, which is the default, or waits. */
  offline?: Offline;
}

/** Connects to a server, and again whenever the connection is lost. */
export function connect(options: Options): Database {
  const { url, offline = "fail" } = options;
  if (url === undefined) throw new TypeError("`url` is missing");
  return new Database(webSocket(new URL(url, globalThis.location?.href), options), offline);
}

export class Database {
  #transport;
  #link;
  #collections = new Map<string, unknown>();

  /** Use `connect`, or its like for another transport. */
  constructor(transport: Transport, offline: Offline) {
    if (offline !== "fail" && offline !== "queue") {
      throw new TypeError(`\`offline\` takes "fail" or "queue", not ${String(offline)}`);
    }
    this.#transport = transport;
    this.#link = new Link(transport, offline);
  }

  get status(): Store<Status> {
    return this.#link.status;
  }

  /** The same object for the same name. The collection need not exist yet. */
  collection<T extends object = Doc>(name: string): Collection<T> {
    if (!this.#collections.has(name)) this.#collections.set(name, new Collection(this.#link, name));
    return this.#collections.get(name) as Collection<T>;
  }

  /** Waits for the pending writes, and then until the file holds those that were applied. */
  async save(): Promise<void> {
    await this.#link.outbox.settled();
    await this.#link.connection.ask({ op: "save" });
  }

  /** Ends every subscription and the connection, for good. Pending writes reject. */
  close(): void {
    this.#link.connection.close();
    void this.#transport.close?.();
  }
}
