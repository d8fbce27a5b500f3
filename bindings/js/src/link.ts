import { Connection } from "./connection.js";
import { type Offline, Outbox } from "./outbox.js";
import { Source } from "./store.js";
import type { Transport } from "./transport.js";
import type { State } from "./types.js";

export interface Status {
  readonly state: State;
  /** How many writes have no answer yet. */
  readonly pending: number;
}

class StatusSource extends Source<Status> {
  #link;

  constructor(link: Link) {
    super({ state: "connecting", pending: 0 });
    this.#link = link;
  }

  update() {
    const state = this.#link.connection.state;
    const pending = this.#link.outbox.size;
    if (state !== this.value.state || pending !== this.value.pending)
      this.value = { state, pending };
  }
}

/** What the collections of one client share. */
export class Link {
  readonly connection: Connection;
  readonly outbox: Outbox;
  readonly status: Source<Status> = new StatusSource(this);
  /** The stores that are kept current. */
  readonly sources = new Set<Pick<Source<unknown>, "receive" | "update" | "announce">>([
    this.status,
  ]);

  constructor(transport: Transport, offline: Offline) {
    const afterMessage = () => this.refresh();
    const onState = () => {
      this.outbox.onState();
      this.refresh();
    };
    this.connection = new Connection(transport, { onState, afterMessage });
    this.outbox = new Outbox(this.connection, offline, () => this.refresh());
  }

  /** Brings every store up to date, and only then tells their listeners. */
  refresh(): void {
    const sources = [...this.sources];
    // After a reconnect, the rows may already show the write in doubt, which would then show twice.
    if (!this.outbox.isInDoubt) {
      for (const source of sources) source.receive();
    }
    for (const source of sources) source.update();
    for (const source of sources) source.announce();
  }
}
