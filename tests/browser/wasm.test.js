// The wasm build in real tabs. `.ci/wasm` builds the modules of `tests/wasm`, and runs this.

import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { after, before, describe, test } from "node:test";
import { eventually } from "./support.js";
import { Site } from "./wasm-site.js";

const site = new Site();
before(() => site.start());
after(() => site.stop());

const increment = ["items", '{"_id":1}', '{"$inc":{"n":1}}'];
const times = (count, action) => Promise.all(Array.from({ length: count }, action));

describe("the core", () => {
  for (const storage of ["memory", "custom", "indexed-db"]) {
    test(`keeps its promises on ${storage}`, async (t) => {
      const promises = await (await site.tab(t)).run(() => globalThis.probe.promises());
      assert(promises.length > 0);
      for (const promise of promises) {
        await t.test(promise.replaceAll("_", " "), async (t) => {
          const tab = await site.tab(t);
          await tab.run((names) => globalThis.probe.check(...names), [promise, storage]);
        });
      }
    });
  }

  test("runs in a worker, whose commits a page sees", async (t) => {
    const tab = await site.open(t);
    await tab.run((name) => {
      const code = `import start, { Tab } from "${location.origin}/probe.js";
        await start();
        await (await Tab.open(${JSON.stringify(name)}, "plain")).insert('{"_id":1}');`;
      const url = URL.createObjectURL(new Blob([code], { type: "text/javascript" }));
      globalThis.worker = new Worker(url, { type: "module" });
    }, t.name);
    await eventually(() => tab.json("live"), [{ _id: 1 }]);
  });

  test("runs the manual's app in two tabs", async (t) => {
    const [a, b] = [await site.tab(t), await site.tab(t)];
    for (const tab of [a, b]) {
      await tab.run(async () => {
        const app = await import("/manual.js");
        await app.default();
        const show = (json) => (document.title = JSON.parse(json).map((todo) => todo.title));
        globalThis.todos = await app.Todos.open(show);
      });
    }
    await a.run(() => globalThis.todos.add("Tidy"));
    await b.run(() => globalThis.todos.add("Cook"));
    await eventually(() => a.page.title(), "Cook,Tidy");
    await a.run(() => globalThis.todos.finish("Cook"));
    await eventually(() => b.page.title(), "Tidy");
  });
});

describe("what is stored", () => {
  test("survives a reload and a restart, digit for digit and key for key", async (t) => {
    const text =
      '{"z":1.0,"_id":123456789012345678901234567890,"2":9007199254740993,"1":"\\u0000é😀"}';
    const tab = await site.open(t, "sync");
    await tab.call("insert", text);
    await tab.reload();
    assert.equal(await tab.call("all", "items"), `[${text}]`);
    await tab.step({ do: "compact" });
    await site.restartBrowser();
    assert.equal(await (await site.open(t)).call("all", "items"), `[${text}]`);
  });

  test("is what a plain model says after random writes in two tabs", async (t) => {
    const tabs = [await site.open(t), await site.open(t, "unwatched")];
    const sleeper = await site.open(t, "unwatched");
    let seed = 7;
    const random = (limit) => (seed = (seed * 48271) % 0x7fffffff) % limit;
    const model = {};
    for (let n = 0; n < 300; n++) {
      await tabs[random(2)].step(randomStep(model, random, n));
      if (n % 60 !== 59) continue;
      await sleeper.step({ do: "reload" });
      assert.deepEqual(await sleeper.json("value", ""), model);
      assert.deepEqual(await sleeper.json("live"), model.items ?? []);
    }
    await eventually(() => tabs[0].json("value", ""), model);
    await tabs[1].reload();
    assert.deepEqual(await tabs[1].json("value", ""), model);
  });

  test("does not grow with the number of writes", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    const write = (tab, n) =>
      tab.call("update", "items", '{"_id":1}', `{"$set":{"text":"${"x".repeat(20_000)}${n}"}}`);
    for (let n = 0; n < 150; n++) await write(n % 2 ? a : b, n);
    const { log, snapshots } = await a.stores();
    assert.equal(snapshots.length, 1);
    assert(log.join("").length < 700_000, `${log.length} commits`);
    await a.step({ do: "compact" });
    assert.deepEqual((await a.stores()).log, []);
    await b.reload();
    assert.match((await b.json("live"))[0].text, /x149$/);
  });

  test("can be read as format 1 wrote it", async (t) => {
    const tab = await site.open(t);
    const items = (rest) => `{"name":"items","id_field":"id",${rest}}`;
    const values =
      '{"name":"\\u0000values","id_field":"_id","removed":[],"rows":[[1,{"_id":"n","value":2}]]}';
    await tab.tamper({
      snapshots: { 4: `{"tables":[${items('"removed":[],"rows":[[8,{"id":1}],[9,{"id":2}]]')}]}` },
      log: {
        5: `{"tables":[${items('"removed":[1],"rows":[[3,{},{"$temporary":7}]]')},${values}]}`,
      },
      head: { 5: 0 },
    });
    await tab.reload();
    assert.deepEqual(await tab.json("value", ""), { items: [{}, { id: 2 }], n: 2 });
  });

  test("is refused, and left alone, if it is damaged, newer or not ours", async (t) => {
    const tab = await site.open(t);
    await tab.call("insert", '{"_id":1}');
    const before = await tab.stores();
    await tab.tamper({ log: { 1: '{"tables":[{' } });
    await assert.rejects(tab.open(t.name), /InvalidFile: .*`is refused.*`: commit 1 is damaged/);
    await tab.tamper({ log: { 1: before.log[0], 2: before.log[0] } });
    await assert.rejects(tab.open(t.name), /InvalidFile: .*log is incomplete after commit 0/);
    assert.equal((await tab.stores()).log.length, 2);

    await tab.create("newer", 2);
    await assert.rejects(tab.open("newer"), /Unsupported: .*a newer rilldb/);
    await tab.create("foreign", 1);
    await assert.rejects(tab.open("foreign"), /InvalidFile: .*not written by rilldb/);
  });

  test("is not opened with options that it cannot honour", async (t) => {
    const tab = await site.open(t);
    await tab.call("insert", '{"_id":1,"sku":"a"}');
    await assert.rejects(tab.open(t.name, "sku"), /Unsupported: .*ids in `_id`, not in `sku`/);
    await assert.rejects(tab.open(t.name, "manual"), /Unsupported/);
    await tab.open(t.name, "read-only");
    await assert.rejects(tab.call("insert", "{}"), /ReadOnly/);
    await assert.rejects(tab.step({ do: "compact" }), /ReadOnly/);
  });
});

describe("tabs", () => {
  test("see each other's commits, with their tags and kinds", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    // That leaves only the message to bring the news.
    await b.run(() => (globalThis.setTimeout = () => 0));
    await b.open(t.name);
    await a.call("insert", '{"_id":1}');
    await a.call("insert", '{"_id":2}');
    await a.step({ do: "move", id: 2, before: 1 });
    await eventually(() => b.json("live"), [{ _id: 2 }, { _id: 1 }]);
    await a.step({ do: "rename", to: "others" });
    await eventually(() => b.json("live"), []);
    const written = await a.call("commits");
    assert.equal(written.length, 4);
    assert.deepEqual(
      await b.call("commits"),
      written.map((commit) => commit.replace("Local", "Process")),
    );
  });

  test("can poll instead", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t, "polling")];
    await a.call("insert", '{"_id":1}');
    await eventually(() => b.json("live"), [{ _id: 1 }]);
  });

  test("add up their increments and transactions", async (t) => {
    const tabs = [await site.open(t), await site.open(t), await site.open(t, "unwatched")];
    const [sums] = await Promise.all([
      times(90, (_, n) => tabs[n % 3].call("transact")),
      times(90, (_, n) => tabs[n % 3].call("update", ...increment)),
    ]);
    assert.equal(new Set(sums).size, 90);
    await eventually(() => tabs[0].json("value", ""), { items: [{ _id: 1, n: 90 }], total: 90 });
  });

  test("add up their increments without Web Locks", async (t) => {
    const tabs = [await site.open(t), await site.open(t)];
    for (const tab of tabs) await tab.run(() => delete Navigator.prototype.locks);
    await times(80, (_, n) => tabs[n % 2].call("update", ...increment));
    await eventually(() => tabs[0].json("live"), [{ _id: 1, n: 80 }]);
  });

  test("share a unique index", async (t) => {
    const tabs = [await site.open(t, "unique"), await site.open(t, "unique")];
    const outcomes = await Promise.allSettled(tabs.map((tab) => tab.call("insert", '{"n":1}')));
    const refusals = outcomes.filter((outcome) => outcome.status === "rejected");
    assert.equal(refusals.length, 1);
    assert.match(refusals[0].reason.message, /Duplicate/);
  });

  test("that start together write the defaults and migrate once", async (t) => {
    const tabs = [await site.tab(t), await site.tab(t)];
    await Promise.all(tabs.map((tab) => tab.open(t.name, "defaults")));
    await Promise.all(tabs.map((tab) => tab.open(t.name, "migrated")));
    assert.equal((await tabs[0].stores()).log.length, 2);
    assert.equal(await tabs[1].json("value", "/runs"), 1);

    // These rows have no ids, and are twins.
    await tabs[0].call("update", "notes", "{}", '{"$set":{"text":"b"}}');
    await eventually(() => tabs[1].json("all", "notes"), [{ text: "b" }, { text: "a" }]);
  });
});

describe("a tab that stops", () => {
  test("in a transaction holds up nobody for long, and then loses it", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    const frozen = await a.freezeMidway("transact");
    assert.equal(await b.call("transact"), 1);
    assert.equal(await b.call("transact"), 2);
    // The number that the frozen tab is about to use is no longer in the log.
    await b.step({ do: "compact" });
    await assert.rejects(frozen.thaw(), /Conflict/);
    assert.equal(await a.call("transact"), 3);
  });

  test("in another write runs it again", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    await a.call("update", ...increment);
    const frozen = await a.freezeMidway("modify");
    await b.call("update", ...increment);
    await frozen.thaw();
    await eventually(() => b.json("live"), [{ _id: 1, n: 3 }]);
  });

  test("between its commit and its message is still heard", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    await a.run(() => {
      const commit = IDBTransaction.prototype.commit;
      IDBTransaction.prototype.commit = function () {
        commit.call(this);
        if (this.mode === "readwrite") globalThis.midway();
      };
    });
    const frozen = await a.freezeMidway("insert", '{"_id":1}');
    await eventually(() => b.json("live"), [{ _id: 1 }]);
    await b.call("insert", '{"_id":2}');
    await frozen.thaw();
    await eventually(() => a.json("live"), [{ _id: 1 }, { _id: 2 }]);
  });

  test("for good leaves nothing behind", async (t) => {
    const [a, b] = [await site.open(t), await site.open(t)];
    await a.freezeMidway("transact");
    const waiting = b.call("transact");
    await a.page.close();
    assert.equal(await waiting, 1);
  });
});

describe("a write fails, and changes nothing,", () => {
  test("when the quota is used up", async (t) => {
    const origin = await site.originWithQuota(t, 500_000);
    const [a, b] = [await site.open(t, "plain", origin), await site.open(t, "plain", origin)];
    await a.call("insert", '{"_id":1}');
    const noise = randomBytes(1_000_000).toString("base64");
    await assert.rejects(a.call("insert", `{"noise":"${noise}"}`), /Io: .*quota is used up/);
    assert.equal((await a.call("commits")).length, 1);
    await a.call("insert", '{"_id":2}');
    await eventually(() => b.json("live"), [{ _id: 1 }, { _id: 2 }]);
    await a.reload();
    assert.deepEqual(await a.json("live"), [{ _id: 1 }, { _id: 2 }]);
  });

  test("when a request throws halfway through its transaction", async (t) => {
    const tab = await site.open(t);
    await tab.call("insert", '{"_id":1}');
    const before = await tab.stores();
    await tab.run(() => {
      const add = IDBObjectStore.prototype.add;
      IDBObjectStore.prototype.add = function (...values) {
        if (this.name !== "log") return add.apply(this, values);
        IDBObjectStore.prototype.add = add;
        throw new DOMException("out of memory", "DataCloneError");
      };
    });
    await assert.rejects(tab.call("insert", '{"_id":2}'), /Io: .*out of memory/);
    assert.deepEqual(await tab.stores(), before);
    await tab.call("insert", '{"_id":3}');
    assert.deepEqual(await tab.json("live"), [{ _id: 1 }, { _id: 3 }]);
  });

  test("when the database was deleted", async (t) => {
    const [a, b] = [await site.open(t), await site.tab(t)];
    await a.call("insert", '{"_id":1}');
    await b.run(
      (name) => new Promise((done) => (indexedDB.deleteDatabase(name).onsuccess = () => done())),
      t.name,
    );
    await assert.rejects(a.call("insert", '{"_id":2}'), /Unavailable: .*open it again/);
    assert.deepEqual(await a.call("notices"), ["Unavailable"]);
    assert.deepEqual(await a.json("live"), [{ _id: 1 }]);
    await a.open(t.name);
    assert.deepEqual(await a.json("live"), []);
  });
});

/** A write that is valid on `model`, which it changes to match. */
function randomStep(model, random, n) {
  const [name, other] = random(3) ? ["items", "others"] : ["others", "items"];
  const rows = model[name];
  const kind = rows?.length > 1 ? random(20) : 0;
  if (kind < 6) {
    const docs = [0, 1].map((part) => ({ _id: `${n}.${part}` }));
    model[name] = [...(rows ?? []), ...docs];
    return { do: "insert", in: name, docs };
  }
  const at = random(rows.length);
  const id = rows[at]._id;
  if (kind < 9) {
    rows[at] = { _id: id, n };
    return { do: "save", in: name, doc: rows[at] };
  }
  if (kind < 12) {
    rows.splice(at, 1);
    return { do: "remove", in: name, id };
  }
  if (kind < 16) {
    const [row] = rows.splice(at, 1);
    const to = random(rows.length);
    rows.splice(to, 0, row);
    return { do: "move", in: name, id, before: rows[to + 1]._id };
  }
  if (kind === 16) {
    model.settings = { n };
    return { do: "set", in: "settings", value: model.settings };
  }
  if (kind > 17) return { do: "compact" };
  delete model[name];
  if (model[other]) return { do: "drop", in: name };
  model[other] = rows;
  return { do: "rename", in: name, to: other };
}
