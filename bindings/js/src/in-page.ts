import load, { Host } from "../wasm/rilldb_wasm.js";
import { RilldbError, isolated } from "./error.js";
import { stringify } from "./json.js";
import type { Line, LineEvents, Transport } from "./transport.js";

export interface OpenOptions {
  /** What a database that does not exist yet starts with, as in `{ todos: [] }`. */
  defaults?: Record<string, unknown>;
  /** The field that holds the ids in every collection. Otherwise the rows decide. */
  idField?: string;
}

let loading: Promise<unknown> | undefined;

/** A second instance would take the place of the first, under the databases that are open. */
function loadOnce() {
  loading ??= load().catch((error: unknown) => {
    loading = undefined;
    // Vite 7 moves our scripts to this folder, and leaves the module behind.
    const hint = import.meta.url.includes("/.vite/deps/")
      ? ' (before Vite 8, add "rilldb" to `optimizeDeps.exclude`)'
      : "";
    throw unavailable(`the WebAssembly module of rilldb cannot be loaded${hint}`, error);
  });
  return loading;
}

function unavailable(what: string, cause: unknown) {
  const message = `${what}: ${cause instanceof Error ? cause.message : String(cause)}`;
  return new RilldbError({ kind: "unavailable", message });
}

/** Opens a database in this page, and gives the way to it. */
export async function inPage(name: string, options: OpenOptions): Promise<Transport> {
  const defaults = options.defaults && stringify(options.defaults);
  await loadOnce();
  const host = await Host.open(name, options.idField, defaults).catch((error: unknown) => {
    throw unavailable(`the database \`${name}\` cannot be opened`, error);
  });
  let closing: Promise<void> | undefined;
  return {
    open: (events) => openLine(host, events),
    close: () => (closing ??= host.close()),
  };
}

function openLine(host: Host, events: LineEvents): Line {
  let isOpen = true;
  const session = host.connect((text) => {
    if (isOpen) isolated(() => events.onMessage(text));
  });
  queueMicrotask(() => {
    if (isOpen) events.onOpen();
  });
  return {
    send: (text) => session.send(text),
    close() {
      if (isOpen) session.free();
      isOpen = false;
    },
  };
}
