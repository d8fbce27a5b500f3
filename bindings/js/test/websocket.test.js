import assert from "node:assert/strict";
import { test } from "node:test";
import { Server, eventually } from "../../../tests/browser/support.js";
import { connect } from "../dist/index.js";
import { webSocket } from "../dist/websocket.js";
import { suite } from "./suite.js";

async function serve(t, contents, flags) {
  const server = new Server(contents, flags);
  await server.start();
  t.after(() => server.remove());
  return server;
}

const cases = suite(async (t, contents) => {
  const server = await serve(t, contents);
  return {
    transport: webSocket(new URL(server.url), {}),
    async restart() {
      await server.stop();
      await server.start();
    },
  };
});
for (const { name, skip, run } of cases) test(name, { skip }, run);

test("a queued write that is too large fails alone", async (t) => {
  const { url } = await serve(t, { items: [] }, ["--max-body-size", "1000"]);
  const db = connect({ url, offline: "queue" });
  t.after(() => db.close());
  const items = db.collection("items");
  const writes = [1, 2000, 1].map((size) => items.insert({ a: "x".repeat(size) }));
  const outcomes = (await Promise.allSettled(writes)).map(({ reason }) => reason?.kind);
  assert.deepEqual([outcomes, await items.count()], [[undefined, "limit", undefined], 2]);
});

test("a wrong token shows in the status, and a read-only server refuses a write", async (t) => {
  const { url } = await serve(t, { items: [] }, ["--token", "right", "--read-only"]);
  const [wrong, right] = ["wrong", "right"].map((token) =>
    connect({ url, token, offline: "queue" }),
  );
  t.after(() => [wrong, right].forEach((db) => db.close()));
  await eventually(() => wrong.status.get().state, "unauthorized");
  await assert.rejects(right.collection("items").insert({}), { kind: "read_only" });
});

test("a row, and a copy of one, stands for itself, whatever field has the ids", async (t) => {
  const rows = [
    { sku: 1, id: 2 },
    { sku: 2, id: 1 },
  ];
  const { url } = await serve(t, { items: rows }, ["--id-field", "items=sku"]);
  const db = connect({ url });
  t.after(() => db.close());
  const items = db.collection("items");
  const [first] = await items.find();
  assert.equal((await items.update({ ...first }, { a: 1 })).sku, 1);
  assert.equal(items.keyOf({ ...first }), items.keyOf(first));
  await items.remove(first);
  await items.update(await items.update(await items.insert({ sku: 9, id: 2 }), { a: 1 }), { b: 1 });
  assert.deepEqual(await items.find(), [rows[1], { sku: 9, id: 2, a: 1, b: 1 }]);
});

test("a new row with both `_id` and `id` shows at once, under the field that has the ids", async (t) => {
  const { url } = await serve(t, { items: [{ _id: 2, id: 1 }] }, ["--id-field", "id"]);
  const db = connect({ url });
  t.after(() => db.close());
  const items = db.collection("items");
  const list = items.live();
  list.subscribe(() => {});
  await eventually(() => list.get().loading, false);
  await items.find({ project: { _id: "$id", id: "$_id" } });
  const write = items.insert({ _id: 1, id: 2 });
  const keys = () => list.get().rows.map(items.keyOf);
  assert.deepEqual(keys(), ["1", "2"]);
  await write;
  assert.deepEqual(keys(), ["1", "2"]);
});

test("a new row whose id was wrongly guessed does not keep another's key", async (t) => {
  const { url } = await serve(t, { items: [{ id: 1 }] }, ["--id-field", "id"]);
  const db = connect({ url });
  t.after(() => db.close());
  const items = db.collection("items");
  const list = items.live();
  list.subscribe(() => {});
  await items.insert({ _id: 1, id: 2 });
  assert.deepEqual(list.get().rows.map(items.keyOf), ["1", "2"]);
});

test("the server's own client keeps to the debounce, even for its own writes", async (t) => {
  const { url } = await serve(t, { items: [{ id: 1 }] });
  const db = (await import("../dist/classic.js")).connect({ url });
  t.after(() => db.close());
  const live = db.subscribe("items", { debounce: 60_000 });
  await eventually(() => live.ids, [1]);
  for (const id of [2, 3, 4]) await db.insert("items", { id });
  assert(!live.ids.includes(4));
});
