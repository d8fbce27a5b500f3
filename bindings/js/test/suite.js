// What the client promises over any transport. It runs in Node and in a page, so every import is
// a relative path.

import { Database } from "../dist/database.js";
import { assert, config } from "../node_modules/chai/index.js";

const PATIENCE_MS = 60_000;
/** What a transport's test bed may be unable to do. */
const CAPABILITIES = ["restart"];

config.truncateThreshold = 0;

/** Waits until `read` gives `expected`. */
async function eventually(read, expected) {
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    try {
      return assert.deepEqual(await read(), expected);
    } catch (error) {
      if (error.name !== "AssertionError" || Date.now() > deadline) throw error;
    }
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** A transport that can be cut, and can lose a write or its answer on the way. */
class Unreliable {
  #inner;
  #events;
  #isCut = false;
  #doomed;
  /** Gives "request" or "answer" for what the next write loses, and the line with it. */
  loses = () => undefined;
  /** Whether a loss keeps the line cut until `mend`. */
  staysCut = false;

  constructor(inner) {
    this.#inner = inner;
  }

  cut() {
    this.#isCut = true;
    this.#events.onLost();
  }

  mend() {
    this.#isCut = false;
  }

  #lose() {
    this.#isCut = this.staysCut;
    this.#events.onLost();
  }

  open(events) {
    this.#events = events;
    this.#doomed = undefined;
    const line = this.#inner.open({
      ...events,
      onOpen: () => (this.#isCut ? events.onLost() : events.onOpen()),
      onMessage: (text) =>
        JSON.parse(text).ref === this.#doomed ? this.#lose() : events.onMessage(text),
    });
    const send = (text) => {
      const { ref, sync } = JSON.parse(text);
      const loss = sync && this.loses();
      if (loss === "request") return queueMicrotask(() => this.#lose());
      if (loss === "answer") this.#doomed = ref;
      line.send(text);
    };
    return { send, close: () => line.close() };
  }
}

function seeded(seed) {
  return (below) => (seed = (seed * 48271) % 2147483647) % below;
}

/** Follows a query, and keeps every array of rows that it gives after loading. */
async function watch(collection, query) {
  const store = collection.live(query);
  const history = [];
  store.subscribe(({ rows, loading }) => loading || history.push(rows));
  await eventually(() => store.get().loading, false);
  if (store.get().error) throw store.get().error;
  return { history, rows: () => store.get().rows };
}

const kindOf = (write) =>
  write.then(
    () => "applied",
    (error) => error.kind,
  );
const numbered = (...values) => values.map((n, at) => ({ id: at + 1, n }));

/**
 * Gives the cases, each as `{ name, skip, run }`.
 *
 * `start(t, contents, { idField })` opens a database with these collections, and tells `t.after` how
 * to be rid of it. It gives a `transport` to it, and `restart`, which keeps the data and nothing
 * else. An `idField` is the one that a file of these contents would show by itself.
 *
 * `lacks` gives a reason for each missing capability, and the cases that need it say so in `skip`.
 */
export function suite(start, { lacks = {} } = {}) {
  for (const capability of Object.keys(lacks)) assert.oneOf(capability, CAPABILITIES);
  const cases = [];
  function test(name, body, { needs } = {}) {
    const skip = needs in lacks ? `lacks ${needs}: ${lacks[needs]}` : undefined;
    cases.push({ name, skip, run: () => runAndCleanUp(body) });
  }
  defineCases(test, start);
  return cases;
}

async function runAndCleanUp(body) {
  const cleanUps = [];
  try {
    await body({ after: (cleanUp) => cleanUps.push(cleanUp) });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
  }
}

function defineCases(test, start) {
  async function open(t, rows, offline = "fail", settings = {}) {
    const clients = [];
    t.after(() => clients.forEach((db) => db.close()));
    const { transport, restart } = await start(t, { items: rows }, settings);
    const line = new Unreliable(transport);
    const db = new Database(line, offline);
    const other = new Database(transport, "queue");
    clients.push(db, other);
    async function restartBoth() {
      await restart();
      await eventually(() => kindOf(other.collection("items").count()), "applied");
    }
    return {
      db,
      line,
      items: db.collection("items"),
      others: other.collection("items"),
      restart: restartBoth,
    };
  }

  test("a batch gives a new array, and untouched rows stay themselves", async (t) => {
    const { items, others, line } = await open(t, numbered(1, 2, 3));
    const list = await watch(items, { sort: "n" });
    const first = list.rows();
    await others.update(1, { n: 4 });
    await eventually(() => list.rows().map(({ id }) => id), [2, 3, 1]);
    assert.deepEqual(first, numbered(1, 2, 3));

    line.cut();
    await others.remove(3);
    const second = list.rows();
    line.mend();
    await eventually(() => list.rows().length, 2);
    assert(second[0] === first[1] && second[1] === first[2]);
    assert(list.rows()[0] === second[0] && list.rows()[1] === second[2]);
  });

  test("a write that resolves is shown, whatever the debounce", async (t) => {
    const { items } = await open(t, []);
    const debounce = 60_000;
    const list = await watch(items, { debounce });
    const total = await watch(items, { group: { sum: { n: "n" } }, debounce });
    const count = items.liveCount({ debounce });
    const seen = [];
    count.subscribe((value) => seen.push(value.count - list.rows().length));
    for (let n = 1; n <= 20; n++) {
      await items.insert({ n: 2 }, { optimistic: false });
      assert.deepEqual([list.rows().length, total.rows()[0].n, count.get().count], [n, 2 * n, n]);
    }
    assert(
      seen.every((difference) => difference === 0),
      "the stores change together",
    );
  });

  test("a guess is what the server then gives, through random writes", async (t) => {
    const random = seeded(7);
    const pick = (...choices) => choices[random(choices.length)];
    const value = () => pick(random(5), random(5), random(5), "a", "B", "\uffff", "😀", true, null);
    const fields = () => ({ n: random(5), v: value(), tags: [random(3)], deep: { a: random(3) } });
    const { items } = await open(
      t,
      Array.from({ length: 12 }, (_, id) => ({ id, ...fields() })),
    );
    const queries = [
      {},
      { sort: "-n" },
      { sort: "v,-deep.a" },
      { sort: "-v", collation: "ignore-case" },
      { filter: { n: { $gte: 2 } }, sort: "n" },
      { filter: { $or: [{ tags: 1 }, { v: null }] } },
      { filter: { v: { $not: { $lt: 3 }, $nin: ["a"] }, "deep.a": { $exists: true } } },
      { filter: { $nor: [{ v: { $gt: "a" } }], tags: { $ne: 2 } }, sort: "deep.a" },
    ];
    const lists = await Promise.all(queries.map((query) => watch(items, query)));
    const window = await watch(items, { sort: "n", skip: 2, limit: 4 });
    const row = () => pick(...lists[0].rows());
    const update = () =>
      pick(
        { v: value(), deep: { a: pick(1, null) } },
        { $set: { v: value(), "deep.a": random(3) } },
        { $inc: { n: pick(1, -1) }, $unset: { v: 1, "gone.a": 1 } },
        { $mul: { n: pick(0, 1) } },
        { [pick("$push", "$addToSet", "$pull")]: { tags: random(3) } },
      );
    let id = 100;
    for (let turn = 0; turn < 120; turn++) {
      const writes = Array.from({ length: 1 + random(3) }, () =>
        pick(
          () => items.insert({ id: id++, ...fields() }),
          () => (lists[0].rows().length > 8 ? items.remove(row()) : items.update(row(), {})),
          () => items.update(row(), update()),
          () => items.update(row().id, update()),
          () => items.replace(row(), fields()),
          () => items.updateMany({ n: { $in: [random(5), 0] } }, update()),
        )(),
      );
      const guesses = lists.map((list) => list.rows());
      assert(window.rows().length <= 4);
      await Promise.all(writes);
      for (const [at, query] of queries.entries()) {
        assert.deepEqual(guesses[at], await items.find(query), `turn ${turn}, query ${at}`);
        assert.strictEqual(lists[at].rows(), guesses[at], "a right guess needs no second render");
      }
      assert.deepEqual(window.rows(), await items.find({ sort: "n", skip: 2, limit: 4 }));
    }
  });

  test("a refused write is taken back, and those around it stand", async (t) => {
    const { items } = await open(t, numbered(1, 2));
    const list = await watch(items, { sort: "n" });
    const writes = [
      items.update(1, { $inc: { n: 10 } }),
      items.update(2, { id: 7, n: 50 }),
      items.update(1, { $inc: { n: 10 } }),
    ];
    const outcomes = await Promise.all(writes.map(kindOf));
    assert.deepEqual(
      outcomes.map((kind) => kind === "applied"),
      [true, false, true],
    );
    const values = list.history.map((rows) => rows.map(({ n }) => n).join());
    assert.deepEqual(values, ["1,2", "2,11", "11,50", "21,50", "2,21"]);
  });

  test("what cannot be foreseen waits for the server", async (t) => {
    const { items } = await open(t, [{ id: 1, title: "ab", n: 1 }]);
    const found = await watch(items, { filter: { title: { $regex: "^a" } } });
    const titles = await watch(items, { project: { title: 1, id: 0 } });
    const groups = await watch(items, { group: { by: "n" } });
    const writes = [
      items.insert({ title: "ac" }),
      items.update(titles.rows()[0], { title: "b" }),
      items.update(1, { $max: { n: 5 } }),
    ];
    assert.deepEqual(
      [found.rows(), titles.rows()],
      [[{ id: 1, title: "b", n: 1 }], [{ title: "b" }]],
    );
    assert.strictEqual(await kindOf(items.remove(groups.rows()[0])), "not_found");
    await Promise.all(writes);
    assert.deepEqual(found.rows(), [{ id: 2, title: "ac" }]);
    assert.strictEqual(await items.count({ filter: { n: 5 } }), 1);
  });

  for (const [name, rows] of Object.entries({ ids: numbered(1), "no ids": [{ n: 1 }] })) {
    test(`a row that is added offline can be edited, and keeps its key, among ${name}`, async (t) => {
      const { db, items, line } = await open(t, rows, "queue");
      const list = await watch(items, { sort: "n" });
      line.cut();
      const draft = { n: 2 };
      const writes = [items.insert(draft)];
      draft.n = 99;
      const early = list.rows()[1];
      writes.push(items.update(early, { $inc: { n: -2 } }));
      assert.deepEqual(list.rows()[0], { n: 0 });
      assert.deepEqual(db.status.get(), { state: "offline", pending: 2 });
      line.mend();
      await db.save();
      assert.strictEqual(db.status.get().pending, 0);
      assert.strictEqual((await writes[1]).n, 0);
      assert.strictEqual(items.keyOf(list.rows()[0]), items.keyOf(early));
      assert(list.history.slice(1).every((rows) => rows.length === 2));
    });
  }

  test("queued writes apply once and show once, whatever the line loses", async (t) => {
    const { items, line } = await open(t, numbered(0), "queue");
    const list = await watch(items, { debounce: 0 });
    const random = seeded(3);
    line.loses = () => ["request", "answer"][random(4)];
    const writes = [];
    for (let n = 1; n <= 15; n++)
      writes.push(items.update(1, { $inc: { n: 1 } }), items.insert({ n }));
    const before = list.history.length;
    const results = await Promise.all(writes);
    assert.deepEqual(
      results.map(({ n }) => n),
      writes.map((_, at) => 1 + Math.floor(at / 2)),
    );
    const expected = [15, ...Array.from({ length: 15 }, (_, at) => at + 1)];
    for (const rows of [...list.history.slice(before), await items.find()]) {
      assert.deepEqual(
        rows.map(({ n }) => n),
        expected,
      );
    }
  });

  for (const [loss, n] of [
    ["request", 110],
    ["answer", 111],
  ]) {
    test(
      `after a restart, only the write that lost its ${loss} is in doubt, and says so`,
      async (t) => {
        const { db, items, line, restart } = await open(t, numbered(0), "queue");
        const list = await watch(items);
        const losses = [loss];
        Object.assign(line, { loses: () => losses.pop(), staysCut: true });
        const writes = [1, 10, 100].map((n) => kindOf(items.update(1, { $inc: { n } })));
        await eventually(() => db.status.get().state, "offline");
        await restart();
        line.mend();
        assert.deepEqual(await Promise.all(writes), ["outcome_unknown", "applied", "applied"]);
        assert.deepEqual([list.rows(), await items.find()], [numbered(n), numbered(n)]);
      },
      { needs: "restart" },
    );
  }

  test("without a queue, a write that is cut off fails and is taken back", async (t) => {
    const { items, others, line } = await open(t, numbered(0));
    const list = await watch(items);
    Object.assign(line, { loses: () => "request", staysCut: true });
    const writes = [1, 2].map((n) => kindOf(items.update(1, { n })));
    assert.deepEqual(await Promise.all(writes), ["outcome_unknown", "unavailable"]);
    assert.deepEqual([list.rows(), await others.find()], [numbered(0), numbered(0)]);
  });

  test("closing rejects what is queued", async (t) => {
    const { db, items, line } = await open(t, [], "queue");
    Object.assign(line, { loses: () => "answer", staysCut: true });
    const writes = [1, 2].map((n) => kindOf(items.insert({ n })));
    await eventually(() => db.status.get().state, "offline");
    db.close();
    assert.deepEqual(await Promise.all(writes), ["outcome_unknown", "closed"]);
    assert.deepEqual(db.status.get(), { state: "closed", pending: 0 });
  });

  test("a mistake is an error, and changes nothing", async (t) => {
    const { items } = await open(t, numbered(1));
    const list = await watch(items);
    for (const filter of [{ n: { $gtt: 1 } }, { n: undefined }]) {
      assert.strictEqual(await kindOf(watch(items, { filter })), "invalid_query");
    }
    const writes = [
      items.removeMany(undefined),
      items.removeMany({ n: undefined }),
      items.remove(undefined),
      items.remove({ filter: {} }),
      items.remove(2 ** 53),
      items.update(1, { n: NaN }),
      items.update(1, null),
      items.insert([{}]),
      items.insertMany({}),
    ];
    for (const kind of await Promise.all(writes.map(kindOf))) assert.match(kind, /^invalid_|^bad_/);
    assert.deepEqual([list.history, await items.find()], [[numbered(1)], numbered(1)]);
  });

  test("a misspelt option refuses the write", async (t) => {
    const { items } = await open(t, numbered(1));
    assert.strictEqual(await kindOf(items.update(1, { n: 5 }, { upsrt: true })), "bad_request");
    assert.deepEqual(await items.find(), numbered(1));
  });

  test("a query for rows refuses to count, and says what does", async (t) => {
    const { items } = await open(t, numbered(1));
    const { error, loading } = items.live({ count: true }).get();
    assert.deepEqual([error.kind, loading], ["invalid_query", false]);
    assert.match(error.message, /liveCount/);
    assert.strictEqual(await kindOf(items.find({ count: true })), "invalid_query");
  });

  test("rows that have both `_id` and `id` go by the collection's id field", async (t) => {
    const both = [1, 2].map((id) => ({ _id: 3 - id, id, tags: ["a"] }));
    const { items } = await open(t, [{ id: 7 }, { id: 8 }, ...both], "fail", { idField: "id" });
    assert.strictEqual((await items.update({ ...both[0] }, { unread: 1 })).id, 1);

    const list = await watch(items);
    const unwound = await watch(items, { unwind: "tags" });
    const [found] = await items.find({ unwind: "tags", filter: { id: 2 } });
    const row = (id) => list.rows().find((row) => row.id === id);
    const writes = [items.update({ ...row(1) }, { n: 1 }), items.insert({ id: 9, a: 1 })];
    assert.deepEqual([row(1).n, row(2).n, row(9)], [1, undefined, { id: 9, a: 1 }]);
    writes.push(items.replace(row(9), { n: 9 }));
    assert.deepEqual(row(9), { id: 9, n: 9 });
    await Promise.all(writes);
    assert.strictEqual((await items.update(unwound.rows()[0], { n: 2 })).id, 1);
    assert.strictEqual((await items.remove(found)).id, 2);
    assert.strictEqual(await kindOf(items.remove({ _id: 1, n: 1 })), "bad_request");
  });
}
