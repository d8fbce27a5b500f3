// Invariant: only the first write has been sent. So whatever happens to the line or the server,
// at most one write is in doubt, and the server needs only one receipt to know it again.

import type { Connection, Message } from "./connection.js";
import { RilldbError } from "./error.js";
import type { Doc } from "./types.js";

/** What becomes of a write while the server is out of reach. */
export type Offline = "fail" | "queue";

export interface Write {
  /** Called when its turn has come, since it may need an id from an earlier write. */
  request(): Doc;
  /** Called as it leaves the outbox, with the server's answer if it was applied. */
  onSettled(answer?: Message): void;
}

interface Waiting extends Write {
  resolve(result: unknown): void;
  reject(error: unknown): void;
  /** The name under which it was first sent. */
  once?: { writer: unknown; number: number };
  isInDoubt?: boolean;
  afterwards: (() => void)[];
}

/** The writes that have no answer yet, in order. */
export class Outbox {
  #connection;
  #offline;
  #onChange;
  #writes: Waiting[] = [];
  #isSending = false;
  /** The server's name for us on this line. */
  #writer: unknown;
  #lastNumber = 0;
  #wake = () => {};
  /** Has the browser ask before the page, and the writes with it, are gone. */
  #guard = (event: Event) => event.preventDefault();

  constructor(connection: Connection, offline: Offline, onChange: () => void) {
    this.#connection = connection;
    this.#offline = offline;
    this.#onChange = onChange;
  }

  get size(): number {
    return this.#writes.length;
  }

  /** Whether the server's rows may show a write that is still here. */
  get isInDoubt(): boolean {
    return this.#writes[0]?.isInDoubt ?? false;
  }

  add(write: Write): Promise<unknown> {
    const promise = new Promise((resolve, reject) => {
      this.#writes.push({ ...write, resolve, reject, afterwards: [] });
    });
    globalThis.addEventListener?.("beforeunload", this.#guard);
    if (!this.#isSending) void this.#sendAll();
    this.#onChange();
    return promise;
  }

  /** Completes once every write so far has been applied or has failed. */
  async settled(): Promise<void> {
    const last = this.#writes.at(-1);
    if (last) await new Promise<void>((resolve) => last.afterwards.push(resolve));
  }

  onState(): void {
    this.#writer = undefined;
    this.#wake();
  }

  async #sendAll() {
    this.#isSending = true;
    for (let write = this.#writes[0]; write; write = this.#writes[0]) {
      while (this.#mustWait()) await new Promise<void>((wake) => (this.#wake = wake));
      try {
        await this.#send(write);
      } catch (error) {
        // A refusal has settled it already.
        if (write === this.#writes[0]) this.#fail(write, error as RilldbError);
      }
    }
    this.#isSending = false;
  }

  #mustWait() {
    const { state } = this.#connection;
    return this.#offline === "queue" && state !== "open" && state !== "closed";
  }

  async #send(write: Waiting) {
    const request = write.request();
    if (this.#offline === "queue" && !write.once) {
      this.#writer ??= (await this.#connection.ask({ op: "writer" })).result;
      write.once = { writer: this.#writer, number: ++this.#lastNumber };
    }
    await this.#connection.ask({ ...request, sync: true, once: write.once }, (answer) => {
      if (answer.error) {
        this.#remove(write);
        write.reject(new RilldbError(answer.error));
      } else {
        this.#remove(write, answer);
        write.resolve(answer.result);
      }
    });
  }

  #fail(write: Waiting, error: RilldbError) {
    const isLost = !error.status && ["outcome_unknown", "unavailable"].includes(error.kind);
    if (isLost && this.#offline === "queue") {
      write.isInDoubt = write.once !== undefined;
      return;
    }
    this.#remove(write);
    if (write.isInDoubt && error.kind === "closed") {
      const message = "the client was closed before the answer came";
      write.reject(new RilldbError({ kind: "outcome_unknown", message }));
    } else {
      write.reject(error);
    }
    this.#onChange();
  }

  #remove(write: Waiting, answer?: Message) {
    this.#writes.shift();
    if (this.size === 0) globalThis.removeEventListener?.("beforeunload", this.#guard);
    write.onSettled(answer);
    for (const callback of write.afterwards) callback();
  }
}
