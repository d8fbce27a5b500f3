import { Database } from "./database.js";
import { ipc } from "./ipc.js";
import type { Offline } from "./outbox.js";

export interface Options {
  /** The name under which the app's Rust side shares the database. It is never a path. */
  database: string;
  /** Whether a write fails while the database is not shared, which is the default, or waits. */
  offline?: Offline;
}

/** Connects through `tauri-plugin-rilldb`, and again whenever the connection is lost. */
export function connect(options: Options): Database {
  const { database, offline = "fail" } = options;
  if (typeof database !== "string") throw new TypeError("`database` takes a database's name");
  return new Database(ipc(database), offline);
}
