// The client without a browser. Node 20 has a WebSocket only behind a flag, which `npm test` sets.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { runInNewContext } from "node:vm";
import { Server, eventually } from "./support.js";

const source = readFileSync(new URL("../../src/server/assets/client.js", import.meta.url));
// Outside this package, Node 20 would not take the file for a module.
const { connect, parse, stringify } = await import(
  `data:text/javascript;base64,${source.toString("base64")}`
);

async function connected(t, contents, flags) {
  const server = new Server(contents, flags);
  await server.start();
  const db = connect({ url: server.url });
  t.after(() => {
    db.close();
    return server.remove();
  });
  return { server, db };
}

class Private {
  #id = 1;
  get id() {
    return this.#id;
  }
}

class Todo {
  title = "Tidy";
}

const circular = {};
circular.self = circular;

/** What JSON would drop, or turn into `{}` or `null`. */
const LOSSY = [
  () => true,
  Symbol("a"),
  NaN,
  -Infinity,
  new Map([["id", 1]]),
  new Set([1]),
  new URLSearchParams("id=1"),
  /a/,
  new Date("never"),
  new Error("a"),
  Promise.resolve({ id: 1 }),
  new Uint8Array(1),
  new Private(),
  Object.create({ id: 1 }),
  [undefined],
  Array(1),
  { toJSON: () => NaN },
  circular,
];

test("what JSON would change is refused wherever it is, and nothing is written", async (t) => {
  const items = [{ id: 1, a: null, list: [{ b: 1 }] }, { id: 2 }];
  const { db } = await connected(t, { items });
  // The server's refusals have a status.
  const refused = (promise) => assert.rejects(promise, { kind: /^invalid_/, status: undefined });
  const unfit = [undefined, new Todo(), { [Symbol("gt")]: 1 }, { b: undefined }, 2 ** 53];
  for (const value of [...LOSSY, ...unfit]) {
    if (value !== undefined) await refused(db.remove("items", { filter: value }));
    if (value !== undefined) await refused(db.remove("items", { id: value }));
    await refused(db.remove("items", { filter: { $or: [{ a: value }] } }));
    await refused(db.find("items", { having: { a: value } }));
    await refused(db.find("items", { join: [{ from: "items", filter: { a: value } }] }));
    await refused(db.update("items", { id: 1 }, { $pull: { list: { b: value } } }));
  }
  for (const value of LOSSY) {
    await refused(db.insert("items", [{ a: value }]));
    await refused(db.replace("items", { id: 1 }, value));
    await refused(db.merge("items", { id: 1 }, { a: value }));
    await refused(db.update("items", { id: 1 }, { $set: { a: value } }));
    await refused(db.find("items", { limit: value }));
    await refused(db.count("items", value));
    assert.throws(() => db.subscribe("items", value), { kind: "invalid_query" });
  }
  await refused(db.update("items", { id: 1 }, { $set: { a: undefined } }));
  await refused(db.insert("items", { id: 2 ** 53 }));
  await assert.rejects(db.find("items", { filter: { a: { $in: [1, NaN] } } }), {
    message: /`query.filter.a.\$in.1` is NaN/,
  });
  assert.deepEqual(await db.find("items"), items);
});

test("dates, instances, optional fields and large floats are still taken", async (t) => {
  const { db } = await connected(t, { items: [] });
  const at = new Date(0);
  const doc = { id: 1, at, todo: new Todo(), note: undefined, mass: 6e23, ns: 2 ** 60 };
  const stored = { id: 1, at: at.toJSON(), todo: { title: "Tidy" }, mass: 6e23, ns: 2 ** 60 };
  assert.deepEqual(await db.insert("items", doc), stored);
  for (const filter of [
    undefined,
    { at, mass: 6e23, ns: { $gt: 1e18 } },
    Object.assign(Object.create(null), { id: 1 }),
    runInNewContext("({ id: { $in: [1] } })"),
  ]) {
    assert.equal(await db.count("items", { filter, sort: undefined }), 1);
  }
  await db.update("items", { id: 1, upsert: undefined }, { at: undefined });
  await db.update("items", { id: 1 }, { $set: { todo: { title: "Tidy", due: undefined } } });
  assert.deepEqual(await db.find("items"), [stored]);
});

test("a large float stays a number, and a BigInt a BigInt", async (t) => {
  const { db } = await connected(t, { items: [] });
  const values = [5.97e20, 1.7e18, 2 ** 53, -(2 ** 63), 2 ** 64, 1e21, 10n ** 20n, 2n ** 53n];
  assert.deepEqual(parse(stringify(values)), values);
  const live = db.subscribe("items", {});
  assert.deepEqual(await db.insert("items", { id: 1, values }), { id: 1, values });
  await db.update("items", { id: 1 }, { $set: { again: values } });
  await eventually(() => live.rows, [{ id: 1, values, again: values }]);
});

test("integers of any size are exact both ways", async (t) => {
  const { server, db } = await connected(t, { items: [] });
  const live = db.subscribe("items", {});
  const ids = [2n ** 53n, -(2n ** 63n), 2n ** 64n, 10n ** 40n].flatMap((id) => [id, id + 1n]);
  for (const id of ids) await db.insert("items", { id, n: [id] });
  const rows = await db.find("items");
  for (const row of rows.filter(({ id }) => id % 2n !== 0n)) {
    assert.deepEqual(await db.find("items", { filter: { n: row.id } }), [row]);
    await db.remove("items", { id: row.id });
  }
  const left = ids.filter((id) => id % 2n === 0n);
  await eventually(() => live.ids, left);
  await db.save();
  assert.deepEqual(
    server.read().match(/-?\d+/g),
    left.flatMap((id) => [String(id), String(id)]),
  );
});

test("only integers are touched by parse and stringify", () => {
  const long = "12345678901234567890";
  const text = `{"${long}":"\\\\\\" ${long}","__proto__":[-${long},0.1234567890123456,1e+21,9007199254740991]}`;
  assert.deepEqual(Object.values(parse(text)), [
    `\\" ${long}`,
    [-BigInt(long), 0.1234567890123456, 1e21, Number.MAX_SAFE_INTEGER],
  ]);
  assert.equal(stringify(parse(text)), text);
  assert.throws(() => parse(`{${long}: 1}`), SyntaxError);
});

test("while the server is away a write fails at once", { timeout: 30_000 }, async (t) => {
  const { server, db } = await connected(t, { items: [] });
  await db.count("items");
  await server.stop();
  await eventually(() => db.state, "offline");
  await assert.rejects(db.insert("items", {}), { kind: "unavailable" });
  await server.start();
  await eventually(() => db.state, "open");
  assert.equal(await db.count("items"), 0);
});

test("an oversized write or subscription fails as too large, once", async (t) => {
  const { db } = await connected(t, { items: [] }, ["--max-body-size", "1000"]);
  const filter = { a: "x".repeat(5_000_000) };
  await assert.rejects(db.insert("items", filter), { kind: "limit", status: 413 });
  const ended = await new Promise((end) => db.subscribe("items", { filter }, undefined, end));
  assert.equal(ended.kind, "limit");
  assert.equal(await db.count("items"), 0);
});
