// The rilldb client: live queries and writes over one WebSocket that reconnects by itself.
// Made from bindings/js/src by `npm run client`, and type-checked there. Do not edit it.
// @ts-nocheck

/** What the server refused, or what a lost connection left undone. */
class RilldbError extends Error {
  // The JSDoc type is for `/client.js`.
  /** @param {{kind: string, message: string, status?: number, violations?: any[]}} error */
  constructor({ kind, message, status, violations = [] }) {
    super(message);
    this.name = "RilldbError";
    this.kind = kind;
    this.status = status;
    this.violations = violations;
  }
}
/** Calls the application. What it throws is reported as uncaught, and does not stop our work. */
function isolated(callback) {
  try {
    callback();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}

// JSON, exactly.
/** Starts the string that stands in for a large number while the built-in JSON does the rest. */
const MARK = `number${Math.random().toString(36).slice(2)}:`;
const MARKED = new RegExp(`"${MARK}([\\d.e+-]+)"`, "g");
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** From here on, JSON writes a number with an exponent, so nobody takes it for an exact integer. */
const EXPONENT_FROM = 1e21;
const MAX_DEPTH = 200;
/** As `JSON.parse`, but an integer beyond `Number.MAX_SAFE_INTEGER` becomes a `BigInt`. */
function parse$1(text) {
  // First as it is, so that a syntax error names the right place.
  const rounded = JSON.parse(text);
  if (!/\d{16}/.test(text)) return rounded;
  const marked = text.replace(STRING_OR_NUMBER, (token) =>
    /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${MARK}${token}"` : token,
  );
  if (marked.length === text.length) return rounded;
  return JSON.parse(marked, (_, value) =>
    typeof value === "string" && value.startsWith(MARK) ? BigInt(value.slice(MARK.length)) : value,
  );
}
/**
 * As `JSON.stringify`, but a `BigInt` is written as an integer, a `number` beyond the safe integers
 * with an exponent, and what JSON would silently turn into something else, such as a `Map` or `NaN`,
 * throws a `RilldbError`.
 */
function stringify$1(value, indent) {
  return write(checked(value, "data", []), indent);
}
/** Takes what `checked` gave. */
function write(json, indent) {
  return JSON.stringify(json, null, indent).replace(MARKED, "$1");
}
function encode(request) {
  return write(checked(request, request.op === "update" ? "update request" : "request", []));
}
/** The query with more options. Spreading a `Map` or the like would give a query for everything. */
function extend(query, more) {
  const options = query ?? {};
  if (typeName(options) !== "Object") throw refusal(["query"], "must be a plain object");
  return { ...checkedObject(options, "options", ["query"]), ...more };
}
const BOUNDS = ["$gt", "$gte", "$lt", "$lte", "$between"];
const ASSIGNING = ["$set", "$setOnInsert", "$push", "$addToSet"];
const ID_FIELDS = ["_id", "id", "$id", "$idbID"];
/** The role of a field, in an object that has `role`. */
function roleOf(role, key) {
  switch (role) {
    case "request":
    case "update request":
      if (key === "body") return role === "request" ? "document" : "update";
      if (key === "row") return "document";
      return key === "id" ? "id" : roleOf("options", key);
    case "options":
      if (key === "filter" || key === "having") return "filter";
      return key === "project" ? "operands" : "options";
    case "filter":
      return BOUNDS.includes(key) ? "bound" : "filter";
    case "update":
      if (!key.startsWith("$") || ID_FIELDS.includes(key)) return roleOf("document", key);
      if (key === "$pull" || key === "$pullAll") return "filter";
      return ASSIGNING.includes(key) ? "assignments" : "operands";
    case "document":
      return ID_FIELDS.includes(key) ? "id" : "data";
    case "assignments":
      return "data";
    default:
      return role;
  }
}
function choosesDocuments(role) {
  return role === "filter" || role === "bound" || role === "id";
}
/** A copy that `JSON.stringify` writes without loss. */
function checked(given, role, path) {
  if (path.length > MAX_DEPTH) throw refusal(path.slice(0, 4), "is circular or nested too deep");
  const value = unwrapped(given, path);
  if (value === null || typeof value === "string" || typeof value === "boolean") return value;
  if (typeof value === "bigint") return MARK + value;
  if (typeof value === "number") return checkedNumber(value, role, path);
  if (Array.isArray(value)) {
    return Array.from(value, (item, at) => checked(item, role, [...path, at]));
  }
  if (JSON.isRawJSON?.(value)) return value;
  if (typeName(value) !== "Object") throw refusal(path, `is ${described(value)}`);
  return checkedObject(value, role, path);
}
/** What a date, a boxed value or an object with `toJSON` stands for. */
function unwrapped(value, path) {
  if (typeof value !== "object" || value === null) return value;
  const type = typeName(value);
  if (type === "Date" && Number.isNaN(value.getTime())) throw refusal(path, "is an invalid Date");
  const { toJSON } = value;
  if (typeof toJSON === "function") return toJSON.call(value, String(path.at(-1) ?? ""));
  return ["String", "Number", "Boolean", "BigInt"].includes(type) ? value.valueOf() : value;
}
function checkedNumber(number, role, path) {
  if (!Number.isFinite(number)) throw refusal(path, `is ${number}, which JSON does not have`);
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return number;
  const looksExact = Math.abs(number) < EXPONENT_FROM;
  if (role === "id" || (role === "filter" && looksExact)) {
    throw refusal(path, `is ${number}, which may have been rounded; give it as a BigInt`);
  }
  // JSON would write it in plain digits, which mean an exact integer.
  return looksExact ? MARK + number.toExponential() : number;
}
function checkedObject(object, role, path) {
  const fields = Object.entries(object);
  // An instance without fields of its own keeps its data where JSON does not look.
  if (!isPlain(object) && (choosesDocuments(role) || fields.length === 0)) {
    throw refusal(path, `is ${described(object)}`);
  }
  const needsEveryField = choosesDocuments(role) || role === "assignments" || role === "operands";
  if (needsEveryField && Object.getOwnPropertySymbols({ ...object }).length > 0) {
    throw refusal(path, "has a symbol as a key");
  }
  const kept = needsEveryField ? fields : fields.filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    kept.map(([key, value]) => [key, checked(value, roleOf(role, key), [...path, key])]),
  );
}
/** Whether it inherits nothing but what all objects do, in this frame or another. */
function isPlain(object) {
  const parent = Object.getPrototypeOf(object);
  if (parent === null || parent === Object.prototype) return true;
  return Object.getPrototypeOf(parent) === null && Object.keys(parent).length === 0;
}
function typeName(value) {
  return Object.prototype.toString.call(value).slice("[object ".length, -1);
}
function described(value) {
  if (value === undefined) return "undefined";
  if (typeof value !== "object") return `a ${typeof value}, not plain JSON`;
  const hint = typeName(value) === "RegExp" ? '; write {$regex: "…", $options: "i"}' : "";
  return `an instance of ${value?.constructor?.name || "a class"}, not plain JSON${hint}`;
}
function refusal(path, cause) {
  const kind = path[0] === "body" ? "invalid_document" : "invalid_query";
  const place = path.length > 0 ? `\`${path.join(".")}\`` : "the value";
  return new RilldbError({ kind, message: `${place} ${cause}` });
}

const FIRST_RETRY_MS = 100;
const LAST_RETRY_MS = 5000;
/** Requests and subscriptions over a transport, which is opened again whenever it is lost. */
class Connection {
  #transport;
  #options;
  #state = "connecting";
  #line;
  #lastRef = 0;
  #subscriptions = new Map();
  #requests = new Map();
  #retryMs = FIRST_RETRY_MS;
  #timer;
  constructor(transport, options) {
    this.#transport = transport;
    this.#options = options;
    this.#open();
  }
  get state() {
    return this.#state;
  }
  /** Subscribes, on this line and every later one, until the function that it gives is called. */
  follow(request, onMessage, onError) {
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
  ask(request, onAnswer) {
    return new Promise((resolve, reject) => {
      if (this.#state === "closed") throw closedError();
      const ref = ++this.#lastRef;
      const text = encode({ ...request, ref });
      const settle = (message) => {
        onAnswer?.(message);
        if (message.error) reject(new RilldbError(message.error));
        else resolve(message);
      };
      this.#requests.set(ref, { text, onAnswer: settle, reject });
      if (this.#line) this.#send(text);
      else this.#open();
    });
  }
  close() {
    this.#subscriptions.clear();
    this.#drop("closed");
  }
  /** What cannot be sent now is sent when the line opens. */
  #send(text) {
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
        this.#receive((this.#options.parse ?? parse$1)(text));
        this.#options.afterMessage?.();
      },
      onLost: (cause) => (cause ? this.#lostToSize(cause) : void this.#lost()),
    });
    this.#line = line;
  }
  #receive({ ref, frames = [], ...message }) {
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
  #lostToSize({ limit, message }) {
    const isOver = (text) => new TextEncoder().encode(text).length > limit;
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
  #drop(state) {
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
  #setState(state) {
    if (state === this.#state) return;
    this.#state = state;
    this.#options.onState?.(state);
  }
}
function closedError() {
  return new RilldbError({ kind: "closed", message: "the client is closed" });
}

/** Applies diffs in place, to a list that holds `item` of each row. */
function applyDiffs(list, diffs, item) {
  for (const diff of diffs) {
    switch (diff.op) {
      case "reset":
        list.length = 0;
        for (const [at, row] of diff.rows.entries()) list.push(item(row, diff.ids?.[at]));
        break;
      case "insert":
        list.splice(diff.index, 0, item(diff.row, diff.id));
        break;
      case "update":
        list[diff.index] = item(diff.row, diff.id);
        break;
      case "remove":
        list.splice(diff.index, 1);
        break;
      case "move":
        list.splice(diff.to, 0, ...list.splice(diff.from, 1));
    }
  }
}

const PROBE_MS = 20_000;
const CLOSE_TOO_LARGE = 1009;
/** The way to the server at `url`. The token is read afresh for each attempt. */
function webSocket(url, access) {
  const base = new URL(url);
  base.pathname = base.pathname.replace(/\/?$/, "/");
  return {
    open: (events) => openSocket(base, access.token, events),
    isRefused: () => isRefused(base, access.token),
  };
}
function openSocket(base, token, events) {
  // Our probes wait behind a long upload, so the server is asked to speak unprompted as well.
  const url = new URL("ws?heartbeat", base);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url, token ? ["rilldb", `rilldb.token.${hex(token)}`] : []);
  let hasOpened = false;
  // A script cannot see pings, so it asks for an answer of its own to learn of a dead line.
  let silences = 0;
  const probes = setInterval(() => {
    if (++silences > 2) events.onLost();
    else if (hasOpened) socket.send('{"ref":"probe","op":"unsubscribe"}');
  }, PROBE_MS);
  socket.onopen = () => {
    hasOpened = true;
    events.onOpen();
  };
  socket.onmessage = ({ data }) => {
    silences = 0;
    events.onMessage(data);
  };
  // When it cannot connect, Node 20 fires no `close` after this.
  socket.onerror = () => {
    if (!hasOpened) events.onLost();
  };
  socket.onclose = ({ code, reason }) => {
    const limit = code === CLOSE_TOO_LARGE && /limit of (\d+) bytes/.exec(reason);
    events.onLost(limit ? { limit: Number(limit[1]), message: reason } : undefined);
  };
  return {
    send: (text) => socket.send(text),
    close() {
      clearInterval(probes);
      socket.onopen = socket.onmessage = socket.onclose = null;
      // Closing may fire an error, which some sockets throw if nobody listens.
      socket.onerror = () => {};
      socket.close();
    },
  };
}
/** A WebSocket does not say why it failed to open. */
async function isRefused(base, token) {
  if (token && !/^[!-~]+$/.test(token)) return true;
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const response = await fetch(new URL("api", base), { headers }).catch(() => undefined);
  return response?.status === 401;
}
function hex(text) {
  const bytes = new TextEncoder().encode(text);
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

// The interface of `/client.js`. It is JavaScript so that its JSDoc types reach that file.
/**
 * @typedef {Record<string, any>} Doc
 * @typedef {{op: "reset", rows: Doc[], ids?: unknown[]}
 *   | {op: "insert" | "update" | "remove", index: number, row: Doc, id?: unknown}
 *   | {op: "move", from: number, to: number}} Diff
 * @typedef {{seq: number, diffs: Diff[]}} Frame
 * @typedef {{filter?: Doc, join?: Doc | Doc[], unwind?: string | string[], group?: Doc,
 *   having?: Doc, sort?: string, skip?: number, limit?: number, project?: Doc,
 *   collation?: string, debounce?: number}} Query
 * @typedef {{id: unknown} | {filter: Doc}} Target One document, or all that match.
 * @typedef {"connecting" | "open" | "offline" | "unauthorized" | "closed"} State
 * @typedef {{close(): void}} Subscription
 * @typedef {Subscription & {rows: Doc[], ids: unknown[]}} Live The arrays are changed in place.
 * @typedef {(error: RilldbError) => void} OnError
 * @typedef {{message: string, file?: string, line?: number, column?: number}} Problem
 * @typedef {Problem & {number: number, kind: string, collection?: string, id?: unknown}} Notice
 * @typedef {{title: string, readOnly: boolean, collections: string[], unsaved: number,
 *   problem: Problem | null, saveError: Problem | null, notices: Notice[]}} Status
 *
 * @typedef {object} Options
 * @property {string | URL} [url] Where the server is; by default, where this module came from.
 * @property {string} [token]
 * @property {(state: State) => void} [onState]
 * @property {(text: string) => any} [parse] In place of this module's `parse`.
 */
/** @type {(text: string) => any} */
const parse = parse$1;
/** @type {(value: unknown, indent?: number) => string} */
const stringify = stringify$1;
/**
 * Applies a frame to an array, in place. It serves for frames from `EventSource` as well.
 * @param {Doc[]} rows
 * @param {Frame} frame
 */
function apply(rows, frame) {
  applyDiffs(rows, frame.diffs, (row) => row);
}
/** @param {Options} [options] */
function connect(options) {
  return new Client(options);
}
/**
 * After a reconnect every subscription starts again with a reset, so its rows are right whatever
 * happened meanwhile. A write is never sent twice: it fails with the kind `unavailable` if it was
 * not sent, and with `outcome_unknown` if the answer was lost.
 */
class Client {
  #connection;
  /** @param {Options} [options] */
  constructor(options = {}) {
    const url = new URL(options.url ?? new URL(".", import.meta.url), import.meta.url);
    this.#connection = new Connection(webSocket(url, options), options);
  }
  /** @returns {State} */
  get state() {
    return this.#connection.state;
  }
  /**
   * Keeps an array in step with a query.
   * @param {string} collection
   * @param {Query} query
   * @param {(rows: Doc[], frame: Frame) => void} [onChange]
   * @param {OnError} [onError] The subscription has ended. By default the error is logged.
   * @returns {Live}
   */
  subscribe(collection, query = {}, onChange, onError) {
    const rows = /** @type {Doc[]} */ ([]);
    const ids = /** @type {unknown[]} */ ([]);
    const onMessage = (/** @type {Frame} */ frame) => {
      apply(rows, frame);
      applyDiffs(ids, frame.diffs, (_, id) => id);
      onChange?.(rows, frame);
    };
    const request = { op: "subscribe", collection, query: extend(query, { ids: true }) };
    return { rows, ids, ...this.#follow(request, onMessage, onError) };
  }
  /**
   * Follows the number of a query's rows.
   * @param {string} collection
   * @param {Query} query
   * @param {(count: number) => void} onChange
   * @param {OnError} [onError]
   */
  subscribeCount(collection, query, onChange, onError) {
    const request = { op: "subscribe", collection, query: extend(query, { count: true }) };
    return this.#follow(request, (message) => onChange(message.count), onError);
  }
  /**
   * Follows the list of collections and the file's condition.
   * @param {(status: Status) => void} onChange
   * @param {OnError} [onError]
   */
  subscribeStatus(onChange, onError) {
    return this.#follow({ op: "status" }, onChange, onError);
  }
  /** @type {(collection: string, query?: Query) => Promise<Doc[]>} */
  find = (collection, query) => this.#ask({ op: "find", collection, query });
  /** @type {(collection: string, query?: Query) => Promise<number>} */
  count = async (collection, query) =>
    this.#ask({ op: "find", collection, query: extend(query, { count: true }) });
  /**
   * Inserts a document, or an array of them as one commit, and gives what was stored.
   * @type {<T extends Doc | Doc[]>(collection: string, body: T) => Promise<T>}
   */
  insert = (collection, body) => this.#ask({ op: "insert", collection, body });
  /**
   * Applies update operators, or else a merge patch. Like the other writes with a target, it gives
   * the document for an `id`, and `{matched, modified}` for a `filter`.
   * @type {(collection: string, target: Target & {upsert?: boolean}, body: Doc) => Promise<Doc>}
   */
  update = (collection, target, body) => this.#ask({ ...target, op: "update", collection, body });
  /**
   * Applies a merge patch, even if its keys start with `$`.
   * @type {(collection: string, target: Target & {upsert?: boolean}, body: Doc) => Promise<Doc>}
   */
  merge = (collection, target, body) => this.#ask({ ...target, op: "merge", collection, body });
  /** @type {(collection: string, target: {id: unknown, upsert?: boolean}, body: Doc) => Promise<Doc>} */
  replace = (collection, target, body) => this.#ask({ ...target, op: "replace", collection, body });
  /** @type {(collection: string, target: Target) => Promise<Doc>} */
  remove = (collection, target) => this.#ask({ ...target, op: "remove", collection });
  /**
   * Resolves once the file holds every write so far.
   * @type {() => Promise<unknown>}
   */
  save = () => this.#ask({ op: "save" });
  /** Ends every subscription and the connection, for good. */
  close() {
    this.#connection.close();
  }
  /**
   * @param {Doc} request
   * @param {(message: any) => void} onMessage
   * @param {OnError} onError
   * @returns {Subscription}
   */
  #follow(request, onMessage, onError = console.error) {
    return { close: this.#connection.follow(request, onMessage, onError) };
  }
  /** @type {(request: Doc) => Promise<any>} */
  #ask = async (request) => (await this.#connection.ask(request)).result;
}

export { Client, RilldbError, apply, connect, parse, stringify };
