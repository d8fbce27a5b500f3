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

suite(async (t, contents) => {
  const server = await serve(t, contents);
  return {
    transport: webSocket(new URL(server.url), {}),
    async restart() {
      await server.stop();
      await server.start();
    },
  };
});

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

test("the server's own client also shows a write by the time it resolves", async (t) => {
  const { url } = await serve(t, { items: [] });
  const db = (await import("../dist/classic.js")).connect({ url });
  t.after(() => db.close());
  const live = db.subscribe("items", { debounce: 60_000 });
  for (const id of [1, 2, 3]) {
    await db.insert("items", { id });
    assert.equal(live.ids.at(-1), id);
  }
});
