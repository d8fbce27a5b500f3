// The plugin, over the real IPC of a real webview. The app is in app/, and `bed` is page.js.
/* global bed */

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, describe, test } from "node:test";
import { eventually } from "../../../tests/browser/support.js";
import { rollup } from "../../js/node_modules/rollup/dist/es/rollup.js";
import { App } from "./driver.js";

const TAURI_API = join(import.meta.dirname, "../../js/node_modules/@tauri-apps/api/core.js");
const bundle = await rollup({
  input: join(import.meta.dirname, "page.js"),
  plugins: [{ resolveId: (id) => (id === "@tauri-apps/api/core" ? TAURI_API : null) }],
});
const [{ code: PAGE }] = (await bundle.generate({ format: "iife" })).output;

class TestApp extends App {
  #databases = 0;

  async start() {
    await super.start("rilldb-tauri-test", this.folder);
    await this.prepare("main");
  }

  async prepare(label) {
    await this.run(label, (code) => void (0, eval)(code), PAGE);
  }

  invoke(command, args) {
    return this.run("main", (...call) => bed.invoke(...call), command, args);
  }

  /** Calls a command of the plugin from a window. */
  call(label, command, args) {
    return this.run(label, (...call) => bed.call(...call), command, args);
  }

  async openWindow(label) {
    await this.invoke("open_window", { label });
    await this.prepare(label);
  }

  /** Shares a new database that has one item, and gives its name. */
  async share(limits = {}) {
    const name = `db${++this.#databases}`;
    await this.invoke("create", { name, contents: { items: [{ id: 1, n: 0 }] } });
    await this.invoke("share", { name, limits });
    return name;
  }

  /** Gives a window a client, `db`, that follows the items, and waits for them. */
  async follow(label, database, offline = "fail") {
    const subscribe = (database, offline) => {
      globalThis.db = bed.connect({ database, offline });
      globalThis.list = globalThis.db.collection("items").live();
      globalThis.list.subscribe(() => {});
    };
    await this.run(label, subscribe, database, offline);
    await eventually(() => this.run(label, () => globalThis.list.get().loading), false);
  }

  rows(label) {
    return this.run(label, () => globalThis.list.get().rows);
  }

  /** Increments the item in a window that follows it. Gives "applied", or the kind of error. */
  increment(label) {
    return this.run(label, () => {
      const write = globalThis.db.collection("items").update(1, { $inc: { n: 1 } });
      return write.then(
        () => "applied",
        (error) => error.kind,
      );
    });
  }

  file(name) {
    return JSON.parse(readFileSync(join(this.folder, `${name}.json`), "utf8"));
  }
}

const app = new TestApp();
after(() => app.stop());
await app.start();
for (const label of ["reader", "default", "writer", "stranger"]) await app.openWindow(label);

async function share(t, limits) {
  const name = await app.share(limits);
  t.after(async () => {
    await app.invoke("withdraw", { name });
    await connections(0);
  });
  return name;
}

const connections = (count) => eventually(() => app.invoke("connections"), count);
const item = (n) => [{ id: 1, n }];
const names = await app.run("main", () => bed.cases.map(({ name }) => name));

describe("the client's suite", () => {
  assert(names.length > 0);
  for (const [at, name] of names.entries()) {
    test(name, () => app.run("main", (at) => bed.cases[at].run(), at));
  }
});

describe("permissions", () => {
  const collection = "items";
  const WRITES = [
    { op: "insert", collection, body: { id: 2 } },
    { op: "update", collection, id: 1, body: { $inc: { n: 1 } } },
    { op: "update", collection, filter: {}, body: { $inc: { n: 1 } } },
    { op: "update", collection, id: 3, body: { n: 3 }, upsert: true },
    { op: "merge", collection, id: 1, body: { n: 5 } },
    { op: "replace", collection, id: 1, body: { n: 6 } },
    { op: "remove", collection, id: 1 },
    { op: "remove", collection, filter: {} },
    { op: "insert", collection, body: { id: 1, n: 0 } },
  ];

  /** Sends every write plainly, with `sync`, and with `once`. Gives each one's kind of error. */
  async function tryWrites(database, writes) {
    const line = await bed.openLine(database);
    line.send({ ref: "writer", op: "writer" });
    await line.until((heard) => heard.length > 0);
    const writer = line.heard.pop().result;
    const messages = [
      ...writes,
      ...writes.map((write) => ({ ...write, sync: true })),
      ...writes.map((write, at) => ({ ...write, once: { writer, number: at + 1 } })),
      { op: "save" },
    ];
    for (const [ref, message] of messages.entries()) line.send({ ref, ...message });
    await line.until((heard) => heard.length === messages.length);
    line.close();
    return [...new Set(line.heard.map(({ error }) => error?.kind ?? "applied"))];
  }

  for (const [label, limits, who] of [
    ["reader", {}, "has `allow-read`"],
    ["default", {}, "has the default permission"],
    ["writer", { writer: "read" }, "has `allow-write`, and only `Access::Read`,"],
  ]) {
    test(`a window that ${who} follows another, and cannot write by any message`, async (t) => {
      const name = await share(t, limits);
      await app.follow("main", name);
      await app.follow(label, name);
      assert.deepEqual(await app.run(label, tryWrites, name, WRITES), ["read_only"]);
      assert.equal(await app.increment(label), "read_only");
      assert.equal(await app.increment("main"), "applied");
      await eventually(() => app.rows(label), item(1));
      assert.deepEqual(app.file(name), { items: item(0) });
      assert.deepEqual(await app.run("main", tryWrites, name, WRITES), ["applied"]);
    });
  }

  test("Tauri refuses the calls that a window's capabilities lack", async (t) => {
    const args = { database: await share(t), line: "a", number: 1, messages: [] };
    assert.match((await app.call("reader", "open_to_write", args)).refused, /not allowed/);
    for (const command of ["open_to_read", "open_to_write", "send", "receive", "close"]) {
      assert.match((await app.call("stranger", command, args)).refused, /not allowed/);
    }
  });

  test("a window cannot use or close another's connection", async (t) => {
    const args = { database: await share(t), line: "a", number: 1, messages: [] };
    await app.call("main", "open_to_write", args);
    for (const command of ["send", "receive"]) {
      assert.match((await app.call("reader", command, args)).refused, /has ended/);
    }
    await app.call("reader", "close", args);
    assert.equal(await app.call("main", "send", args), null);
  });

  test("a window reaches only what Rust shares with it, and nothing by its path", async (t) => {
    const name = await share(t, { writer: "none" });
    for (const database of [name, "unknown", join(app.folder, `${name}.json`)]) {
      assert.equal(
        await app.call("writer", "open_to_write", { database, line: "a" }),
        `no database named \`${database}\` is shared with \`writer\``,
      );
    }
  });

  test("a client that is refused says why, and connects once it may", async (t) => {
    const name = await share(t, { writer: "none" });
    const start = (database) => {
      globalThis.told = [];
      console.error = (text) => text.includes(database) && globalThis.told.push(text);
      globalThis.db = bed.connect({ database });
    };
    const state = () => app.run("writer", () => globalThis.db.status.get().state);
    await app.run("writer", start, name);
    await eventually(state, "unauthorized");
    await app.invoke("share", { name, limits: {} });
    await eventually(state, "open");
    assert.equal(await app.increment("writer"), "applied");
    assert.deepEqual(await app.run("writer", () => globalThis.told), [
      `rilldb: cannot connect to \`${name}\`: no database named \`${name}\` is shared with \`writer\``,
    ]);
  });

  test("sharing again changes the access of a window that is connected", async (t) => {
    const name = await share(t);
    await app.follow("writer", name, "queue");
    assert.equal(await app.increment("writer"), "applied");
    await app.invoke("share", { name, limits: { writer: "read" } });
    await connections(1);
    assert.equal(await app.increment("writer"), "read_only");
  });

  test("a window has a limit of connections", async (t) => {
    const openMany = async (database) => {
      const answers = [];
      for (let n = 0; n < 65; n++) {
        answers.push(await bed.call("open_to_read", { database, line: `${n}` }));
      }
      return answers.filter(Boolean);
    };
    assert.deepEqual(await app.run("reader", openMany, await share(t)), [
      "`reader` is at its limit of 64 connections",
    ]);
  });
});

describe("subscriptions end", () => {
  const inPage = (work) => (label) => app.run(label, (work) => void setTimeout(work), work);
  const ENDINGS = {
    "their window closes": (label) => app.closeWindow(label),
    "the page reloads": inPage("location.reload()"),
    "the page navigates": inPage("location.href = 'other.html'"),
    "the client closes": inPage("db.close()"),
  };
  for (const [at, [ending, end]] of Object.entries(ENDINGS).entries()) {
    test(`when ${ending}, and those of other windows go on`, async (t) => {
      const [name, label] = [await share(t), `reader-${at}`];
      await app.openWindow(label);
      await app.follow(label, name);
      await app.follow("main", name);
      await connections(2);
      await end(label);
      await connections(1);
      assert.equal(await app.increment("main"), "applied");
    });
  }

  test("not when the page only changes its address", async (t) => {
    const name = await share(t);
    await app.call("reader", "open_to_read", { database: name, line: "a" });
    await app.run("reader", async () => {
      history.pushState(null, "", "route");
      location.hash = "part";
      await new Promise((resolve) => addEventListener("hashchange", resolve));
    });
    assert.equal(await app.call("reader", "send", { line: "a", number: 1, messages: [] }), null);
  });
});

describe("order", () => {
  test("messages of any size are run, and answered, in the order sent", async (t) => {
    const flood = async (database) => {
      const line = await bed.openLine(database);
      for (let ref = 1; ref <= 300; ref++) {
        const body = { $inc: { n: 1 }, $set: { text: "é".repeat(ref % 10 ? 1 : 100_000) } };
        line.send({ ref, op: "update", collection: "items", id: 1, body });
        if (ref % 7 === 0) await new Promise((resolve) => setTimeout(resolve));
      }
      await line.until((heard) => heard.length >= 300);
      return line.heard.map(({ ref, result }) => [ref, result.n]);
    };
    const expected = Array.from({ length: 300 }, (_, at) => [at + 1, at + 1]);
    assert.deepEqual(await app.run("main", flood, await share(t)), expected);
  });

  test("a call that comes twice counts once, and one out of turn is refused", async (t) => {
    const line = "a";
    const update = { ref: 1, op: "update", collection: "items", id: 1, body: { $inc: { n: 1 } } };
    const send = (number) =>
      app.call("main", "send", { line, number, messages: [JSON.stringify(update)] });
    const receive = async (number) =>
      (await app.call("main", "receive", { line, number })).map((text) => JSON.parse(text).result);
    const database = await share(t);
    for (let n = 0; n < 2; n++) await app.call("main", "open_to_write", { database, line });
    await connections(1);
    assert.deepEqual([await send(1), await send(1)], [null, null]);
    assert.deepEqual([await receive(1), await receive(1)], [item(1), item(1)]);
    assert.match((await send(3)).refused, /expected call 2 .* got call 3/);
    await send(2);
    assert.deepEqual(await receive(2), item(2));
  });

  test("nothing is lost or doubled when the page's fetches are interrupted", async (t) => {
    await app.openWindow("writer-stopped");
    await app.follow("writer-stopped", await share(t));
    const outcome = await app.run("writer-stopped", async () => {
      const warnings = [];
      console.warn = (text) => warnings.push(text);
      const items = globalThis.db.collection("items");
      const writes = Array.from({ length: 50 }, () => items.update(1, { $inc: { n: 1 } }));
      await writes[10];
      await new Promise((resolve) => setTimeout(resolve));
      window.stop();
      await Promise.all(writes);
      return [await items.find(), warnings.some((text) => text.includes("postMessage"))];
    });
    assert.deepEqual(outcome, [item(50), true]);
  });
});

describe("a stalled page", () => {
  test("gets the net change, and not a queue of frames", async (t) => {
    const stall = async (database) => {
      const line = await bed.openLine(database);
      line.send({ ref: 1, op: "subscribe", collection: "items", query: { debounce: 0 } });
      await line.until((heard) => heard.length > 0);
      bed.freezeDuringWrites(database, 1000);
      await line.until((heard) => JSON.stringify(heard.at(-1)).includes('"n":1000'));
      return line.heard.length;
    };
    const frames = await app.run("reader", stall, await share(t));
    assert(frames <= 10, `${frames} frames for 1,000 commits`);
  });

  test("holds up no other window, however many subscriptions it has", async (t) => {
    const name = await share(t);
    const subscribeAndStall = async (database) => {
      const line = "stalled";
      const request = { op: "subscribe", collection: "items", query: { debounce: 0 } };
      const messages = Array.from({ length: 256 }, (_, ref) => JSON.stringify({ ref, ...request }));
      await bed.call("open_to_write", { database, line });
      await bed.call("send", { line, number: 1, messages });
      let number = 0;
      const receive = () => bed.call("receive", { line, number: ++number });
      for (let count = 0; count < 256;) count += (await receive()).length;
      // It is left in the middle of a change that concerns them all.
      bed.freezeDuringWrites(database, 1);
      await receive();
    };
    await app.run("writer", subscribeAndStall, name);
    await app.follow("main", name);
    assert.deepEqual(await app.rows("main"), item(1));
  });

  test("that still sends is held back", async (t) => {
    const flood = async (database) => {
      const line = "flooding";
      const messages = ['{"ref":1,"op":"find","collection":"items"}'];
      await bed.call("open_to_read", { database, line });
      await bed.call("send", { line, number: 1, messages });
      globalThis.second = bed.call("send", { line, number: 2, messages });
    };
    const name = await share(t);
    await app.run("reader", flood, name);
    const isWaiting = async () => {
      await bed.invoke("connections");
      return Promise.race([globalThis.second, "waiting"]);
    };
    assert.equal(await app.run("reader", isWaiting), "waiting");
    await app.call("reader", "receive", { line: "flooding", number: 1 });
    assert.equal(await app.run("reader", () => globalThis.second), null);
  });
});

describe("quitting", () => {
  async function startAndWrite(t) {
    const app = new TestApp();
    t.after(() => app.stop());
    await app.start();
    const name = await app.share();
    await app.follow("main", name);
    assert.equal(await app.increment("main"), "applied");
    assert.deepEqual(app.file(name), { items: item(0) });
    return { app, name };
  }

  // The app may be gone before it has answered.
  const exit = (app) => app.invoke("exit").catch(() => {});
  const QUITS = {
    "closing the last window": (app) => app.closeWindow("main"),
    "`app.exit`": exit,
  };
  for (const [way, quit] of Object.entries(QUITS)) {
    test(`by ${way} saves, with what was unanswered and what the app wrote last`, async (t) => {
      const { app, name } = await startAndWrite(t);
      const insert = JSON.stringify({ ref: 1, op: "insert", collection: "items", body: { id: 2 } });
      await app.call("main", "open_to_write", { database: name, line: "a" });
      await app.call("main", "send", { line: "a", number: 1, messages: [insert] });
      await quit(app);
      await eventually(() => app.exitCode, 0);
      assert.deepEqual(app.file(name), { items: [...item(1), { id: 2 }], hasQuit: true });
    });
  }

  test("leaves a file that has a typo alone, and says so", async (t) => {
    const { app, name } = await startAndWrite(t);
    const path = join(app.folder, `${name}.json`);
    writeFileSync(path, '{"items": [}');
    await exit(app);
    await eventually(() => app.exitCode, 0);
    await eventually(() => app.stderr.includes(`\`${name}\` was not saved on quitting`), true);
    assert.equal(readFileSync(path, "utf8"), '{"items": [}');
  });
});
