import { isolated } from "./error.js";

/** A value that changes. It is never changed in place, so `===` tells whether it has. */
export interface Store<V> {
  readonly get: () => V;
  /** Calls `listener` now and after each change, until the function that it gives is called. */
  readonly subscribe: (listener: (value: V) => void) => () => void;
}

/** A store that changes in two steps, so that several can change before any listener looks. */
export abstract class Source<V> implements Store<V> {
  protected value: V;
  #announced: V;
  #listeners = new Set<{ listener: (value: V) => void }>();

  constructor(value: V) {
    this.value = this.#announced = value;
  }

  readonly get = (): V => this.value;

  readonly subscribe = (listener: (value: V) => void): (() => void) => {
    const entry = { listener };
    if (this.#listeners.size === 0) {
      this.start();
      this.update();
      this.#announced = this.value;
    }
    this.#listeners.add(entry);
    isolated(() => listener(this.value));
    return () => {
      if (this.#listeners.delete(entry) && this.#listeners.size === 0) this.stop();
    };
  };

  /** Takes in what has happened since the last time, for `update`. */
  receive(): void {}

  /** Works out the value. */
  abstract update(): void;

  announce(): void {
    if (this.#announced === this.value) return;
    this.#announced = this.value;
    for (const entry of [...this.#listeners]) {
      if (this.#listeners.has(entry)) isolated(() => entry.listener(this.value));
    }
  }

  /** The first listener has come. */
  protected start(): void {}

  /** The last listener has gone. */
  protected stop(): void {}
}
