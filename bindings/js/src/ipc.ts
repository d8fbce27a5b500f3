// Tauri's calls may overtake each other, and may come twice. So one call is under way in each
// direction, and each has a number, which the plugin checks.

import { invoke, isTauri } from "@tauri-apps/api/core";
import { isolated } from "./error.js";
import type { Line, LineEvents, Transport } from "./transport.js";

/** The way to the database that the app's Rust side shares under this name. */
export function ipc(database: string): Transport {
  let refusal: string | null = null;

  async function open(line: string) {
    const reason = await tryToOpen(line, database);
    // The client keeps trying, so each reason is told once.
    if (reason !== null && reason !== refusal) {
      console.error(`rilldb: cannot connect to \`${database}\`: ${reason}`);
    }
    refusal = reason;
    if (reason !== null) throw new Error(reason);
  }

  return {
    open: (events) => new IpcLine(open, events),
    isRefused: async () => refusal !== null,
  };
}

/** Gives why the line was not opened, or `null`. A call fails if the window lacks its permission. */
async function tryToOpen(line: string, database: string): Promise<string | null> {
  if (!isTauri()) return "this page is not in a Tauri window";
  return call<string | null>("open_to_write", { line, database })
    .catch(() => call<string | null>("open_to_read", { line, database }))
    .catch(String);
}

function call<T>(command: string, args: Record<string, unknown>): Promise<T> {
  return invoke<T>(`plugin:rilldb|${command}`, args);
}

class IpcLine implements Line {
  #name = crypto.getRandomValues(new Uint32Array(4)).join("-");
  #events;
  #opening;
  #unsent: string[] = [];
  #isSending = false;
  #lastSent = 0;
  #hasEnded = false;

  constructor(open: (line: string) => Promise<void>, events: LineEvents) {
    this.#events = events;
    this.#opening = open(this.#name);
    this.#receiveAll().catch(() => this.#lose());
  }

  send(text: string) {
    this.#unsent.push(text);
    if (!this.#isSending) this.#sendAll().catch(() => this.#lose());
  }

  close() {
    this.#hasEnded = true;
    // If either fails, there is no line to close.
    this.#opening.then(() => call("close", { line: this.#name })).catch(() => {});
  }

  async #sendAll() {
    this.#isSending = true;
    while (this.#unsent.length > 0 && !this.#hasEnded) {
      const messages = this.#unsent.splice(0);
      await call("send", { line: this.#name, number: ++this.#lastSent, messages });
    }
    this.#isSending = false;
  }

  async #receiveAll() {
    await this.#opening;
    this.#tell(() => this.#events.onOpen());
    for (let number = 1; !this.#hasEnded; number++) {
      for (const text of await call<string[]>("receive", { line: this.#name, number })) {
        this.#tell(() => this.#events.onMessage(text));
      }
    }
  }

  #lose() {
    this.#tell(() => this.#events.onLost());
    this.#hasEnded = true;
  }

  #tell(event: () => void) {
    if (!this.#hasEnded) isolated(event);
  }
}
