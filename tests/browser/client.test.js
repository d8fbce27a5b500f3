import assert from "node:assert/strict";
import { after, test } from "node:test";
import { eventually, launch, visit } from "./support.js";

const browser = await launch();
after(() => browser.close());

async function connected(t, contents, flags) {
  const { server, page } = await visit(t, browser, contents, { path: "/api", flags });
  await page.evaluate(async () => {
    window.rilldb = await import("/client.js");
    window.db = window.rilldb.connect();
  });
  return { server, page };
}

test("an array stays in step through random writes, by socket and by EventSource", async (t) => {
  const { server, page } = await connected(t, { items: [] });
  await page.evaluate(async () => {
    const { db, rilldb } = window;
    window.live = db.subscribe("items", { sort: "-n", limit: 7, debounce: 0 });
    window.heard = [];
    new EventSource("/api/items?sort=-n&limit=7").onmessage = ({ data }) =>
      rilldb.apply(window.heard, JSON.parse(data));
    let seed = 1;
    const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
    for (let turn = 0; turn < 200; turn++) {
      if (random(4) === 0) await db.remove("items", { filter: { _id: random(15) } });
      else await db.update("items", { id: random(15), upsert: true }, { n: random(30) });
    }
  });
  const rows = await server.request("GET", "/api/items?sort=-n&limit=7");
  const held = () => page.evaluate(() => [window.live.rows, window.live.ids, window.heard]);
  await eventually(held, [rows, rows.map(({ _id }) => _id), rows]);
});

test("after a restart it resynchronises, and a write made meanwhile fails and is not replayed", async (t) => {
  const { server, page } = await connected(t, { items: [{ id: 1 }, { id: 2 }] });
  await page.evaluate(() => void (window.live = window.db.subscribe("items", {})));
  const ids = () => page.evaluate(() => window.live.rows.map(({ id }) => id));
  await eventually(ids, [1, 2]);

  await server.stop();
  await eventually(() => page.evaluate(() => window.db.state), "offline");
  const failure = page.evaluate(() =>
    window.db.insert("items", { id: 9 }).catch(({ kind }) => kind),
  );
  assert.equal(await failure, "unavailable");
  server.write({ items: [{ id: 3 }, { id: 1 }] });
  await server.start();
  await eventually(ids, [3, 1]);
  await page.evaluate(() => window.db.insert("items", { id: 4 }));
  await eventually(ids, [3, 1, 4]);
});

test("errors reach the caller with their kind", async (t) => {
  const { page } = await connected(t, { items: [{ id: 1 }] });
  const kinds = await page.evaluate(async () => {
    const { db } = window;
    const kind = (error) => error.kind;
    const wrong = { filter: { id: { $gtt: 1 } } };
    const ended = await new Promise((resolve) => db.subscribe("items", wrong, undefined, resolve));
    const taken = await db.insert("items", { id: 1 }).catch(kind);
    const count = await db.count("items");
    db.close();
    return [ended.kind, taken, count, await db.find("items").catch(kind)];
  });
  assert.deepEqual(kinds, ["invalid_query", "duplicate", 1, "closed"]);
});

test("a filter with an undefined value is refused, and does not match everything", async (t) => {
  const { server, page } = await connected(t, { items: [{ id: 1 }] });
  const kind = await page.evaluate(() =>
    window.db.remove("items", { filter: { id: undefined } }).catch((error) => error.kind),
  );
  assert.equal(kind, "invalid_query");
  assert.deepEqual(await server.request("GET", "/api/items"), [{ id: 1 }]);
});

test("a large id reaches its own row", async (t) => {
  const contents = '{"items": [{"id": 89000000000000000720}, {"id": 89000000000000000721}]}';
  const { page } = await connected(t, contents);
  const left = await page.evaluate(async () => {
    const [, second] = await window.db.find("items");
    await window.db.remove("items", { id: second.id });
    return window.db.find("items");
  });
  assert.deepEqual(left, [{ id: 89000000000000000720n }]);
});

test("an oversized write fails as too large, and the client goes on", async (t) => {
  const { page } = await connected(t, { items: [] }, ["--max-body-size", "1000"]);
  const outcomes = await page.evaluate(async () => {
    const { db } = window;
    const writes = [1, 20_000_000, 1].map((size) => db.insert("items", { a: "x".repeat(size) }));
    const settled = await Promise.allSettled(writes);
    return [...settled.map(({ reason }) => reason?.kind ?? "stored"), await db.count("items")];
  });
  assert.deepEqual(outcomes, ["stored", "limit", "unavailable", 1]);
});
