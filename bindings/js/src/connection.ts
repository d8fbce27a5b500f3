import type { Diff } from "./diffs.js";
import { type Failure, RilldbError, isolated } from "./error.js";
import { encode, parse } from "./json.js";
import type { Line, TooLarge, Transport } from "./transport.js";
import type { Doc, State } from "./types.js";

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;

/** What the server says, without its `ref`. */
export interface Message {
  result?: unknown;
  error?: Failure;
  ids?: unknown[];
  diffs?: Diff[];
  count?: number;
}

interface Envelope extends Message {
  ref: number;
  frames?: Envelope[];
}

interface Following {
  text: string;
  onMessage(message: Message): void;
  onError(error: RilldbError): void;
}

interface Asking {
  text: string;
  onAnswer(message: Message): void;
  reject(error: RilldbError): void;
}

interface Options {
  onState?(state: State): void;
  /** Called once a message, with all the frames in it, has been handed out. */
  afterMessage?(): void;
  parse?(text: string): unknown;
}

/** Requests and subscriptions over a transport, which is opened again whenever it is lost. */
export class Connection {
  #transport;
  #options;
  #state: State = "connecting";
  #line: Line | undefined;
  #lastRef = 0;
  #subscriptions = new Map<number, Following>();
  #requests = new Map<number, Asking>();
  #retryMs = FIRST_RETRY_MS;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: Transport, options: Options) {
    this.#transport = transport;
    this.#options = options;
    this.#open();
  }

  get state(): State {
    return this.#state;
  }

  /** Subscribes, on this line and every later one, until the function that it gives is called. */
  follow(request: Doc, onMessage: Following["onMessage"], onError: Following["onError"]) {
    if (this.#state === "closed") throw closedError();
    const ref = ++this.#lastRef;
    const text = encode({ ref, ...request });
    this.#subscriptions.set(ref, { text, onMessage, onError });
    this.#send(text);
    return () => {
      if (this.#subscriptions.delete(ref)) this.#send(JSON.stringify({ ref, op: "unsubscribe" }));
    };
  }

  /**
   * Sends a request once. `onAnswer` gets the answer or the refusal in the same turn as the frames
   * that came with it, which a promise cannot.
   */
  ask(request: Doc, onAnswer?: (message: Message) => void): Promise<Message> {
    return new Promise((resolve, reject) => {
      if (this.#state === "closed") throw closedError();
      const ref = ++this.#lastRef;
      const text = encode({ ...request, ref });
      const settle = (message: Message) => {
        onAnswer?.(message);
        if (message.error) reject(new RilldbError(message.error));
        else resolve(message);
      };
      this.#requests.set(ref, { text, onAnswer: settle, reject });
      if (this.#line) this.#send(text);
      else this.#open();
    });
  }

  close(): void {
    this.#subscriptions.clear();
    this.#drop("closed");
  }

  /** What cannot be sent now is sent when the line opens. */
  #send(text: string) {
    if (this.#state === "open") this.#line?.send(text);
  }

  #open() {
    clearTimeout(this.#timer);
    const line = this.#transport.open({
      onOpen: () => {
        // All is sent before `onState` may add to it.
        for (const { text } of this.#subscriptions.values()) line.send(text);
        for (const { text } of this.#requests.values()) line.send(text);
        this.#setState("open");
      },
      onMessage: (text) => {
        this.#retryMs = FIRST_RETRY_MS;
        this.#receive((this.#options.parse ?? parse)(text) as Envelope);
        this.#options.afterMessage?.();
      },
      onLost: (cause) => (cause ? this.#lostToSize(cause) : void this.#lost()),
    });
    this.#line = line;
  }

  #receive({ ref, frames = [], ...message }: Envelope) {
    const request = this.#requests.get(ref);
    if (request) {
      this.#requests.delete(ref);
      for (const frame of frames) isolated(() => this.#receive(frame));
      return request.onAnswer(message);
    }
    const subscription = this.#subscriptions.get(ref);
    if (!subscription) return;
    if (!message.error) return subscription.onMessage(message);
    if (message.error.status !== 503) {
      this.#subscriptions.delete(ref);
      return subscription.onError(new RilldbError(message.error));
    }
    // The server is stopping, or its storage is away. A reconnect may overtake this retry.
    const line = this.#line;
    setTimeout(() => {
      if (this.#line === line && this.#subscriptions.has(ref)) this.#send(subscription.text);
    }, LAST_RETRY_MS);
  }

  #lostToSize({ limit, message }: TooLarge) {
    const isOver = (text: string) => new TextEncoder().encode(text).length > limit;
    const tooLarge = { kind: "limit", status: 413, message };
    const unread = { kind: "unavailable", message: "not run: an earlier message was too large" };
    for (const { text, reject } of this.#requests.values()) {
      reject(new RilldbError(isOver(text) ? tooLarge : unread));
    }
    this.#requests.clear();
    // Sent again, these would end every new line too.
    const ended = [...this.#subscriptions].filter(([, { text }]) => isOver(text));
    for (const [ref] of ended) this.#subscriptions.delete(ref);
    void this.#lost();
    for (const [, { onError }] of ended) onError(new RilldbError(tooLarge));
  }

  async #lost() {
    const wasOpen = this.#state === "open";
    // Jitter keeps many clients from coming back together.
    const delay = this.#retryMs * (0.5 + Math.random() / 2);
    this.#retryMs = Math.min(this.#retryMs * 2, LAST_RETRY_MS);
    this.#drop(this.#state === "unauthorized" ? "unauthorized" : "offline");
    if (this.#line || this.#state === "closed") return;
    this.#timer = setTimeout(() => this.#open(), delay);
    if (!wasOpen && (await this.#transport.isRefused?.()) && this.#state === "offline") {
      this.#setState("unauthorized");
    }
  }

  #drop(state: State) {
    clearTimeout(this.#timer);
    this.#line?.close();
    this.#line = undefined;
    const error =
      this.#state === "open"
        ? { kind: "outcome_unknown", message: "the connection ended before the answer came" }
        : { kind: "unavailable", message: "the server cannot be reached" };
    for (const { reject } of this.#requests.values()) reject(new RilldbError(error));
    this.#requests.clear();
    this.#setState(state);
  }

  #setState(state: State) {
    if (state === this.#state) return;
    this.#state = state;
    this.#options.onState?.(state);
  }
}

function closedError() {
  return new RilldbError({ kind: "closed", message: "the client is closed" });
}
