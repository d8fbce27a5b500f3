// `rilldb/wasm` in Chromium, on IndexedDB. `.ci/wasm` builds the module, and runs this.

import assert from "node:assert/strict";
import { join } from "node:path";
import { after, test } from "node:test";
import { eventually, launch, texts } from "../../../tests/browser/support.js";
import { FreshApp } from "./fresh-app.js";

// With no configuration of Vite's.
const app = new FreshApp("app/.npmrc", "app/package.json", "app/package-lock.json", "wasm-app");
const browser = await launch();
after(() => browser.close());

/** Gives a way to open tabs that share their storage. The test fails if one complains. */
async function profile(t) {
  const context = await browser.newContext();
  context.setDefaultTimeout(60_000);
  const faults = [];
  context.on("weberror", (event) => faults.push(event.error().stack));
  context.on("console", (line) => {
    const isComplaint = ["warning", "error"].includes(line.type());
    if (isComplaint && !/Failed to load resource/.test(line.text())) faults.push(line.text());
  });
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  return async (url) => {
    const page = await context.newPage();
    await page.goto(url);
    return page;
  };
}

/** An empty page, from which this package's files can be imported as they are. */
async function blankPage(t) {
  const visit = await profile(t);
  return visit(`${await app.preview(t, join(import.meta.dirname, ".."))}package.json`);
}

test("the suite", async (t) => {
  const page = await blankPage(t);
  const cases = await page.evaluate(async () => {
    window.cases = (await import("/test/wasm-suite.js")).cases;
    return window.cases.map(({ name, skip }) => ({ name, skip }));
  });
  assert(cases.length > 0);
  for (const [at, { name, skip }] of cases.entries()) {
    await t.test(name, { skip }, () => page.evaluate((at) => window.cases[at].run(), at));
  }
});

test("`open` says why it fails, and may be tried again", async (t) => {
  const page = await blankPage(t);
  const attempt = (...given) =>
    page.evaluate(async (given) => {
      const { open } = await import("/dist/wasm.js");
      return open(...given).then(() => "opened", String);
    }, given);

  await page.route("**/*.wasm", (route) => route.abort(), { times: 1 });
  assert.match(await attempt("a"), /^RilldbError: the WebAssembly module .* cannot be loaded/);
  assert.equal(await attempt("a"), "opened");
  assert.match(await attempt({ name: "a" }), /^TypeError: .* name/);
  assert.match(await attempt("a", { default: {} }), /^TypeError: .* not `default`/);
  assert.match(await attempt("a", { defaults: [] }), /^TypeError: `defaults`/);
  assert.match(await attempt("a", { idField: 1 }), /^TypeError: `idField`/);
  await page.evaluate(() => new Promise((done) => (indexedDB.open("later", 9).onsuccess = done)));
  assert.match(await attempt("later"), /^RilldbError: the database `later` cannot be opened: ./);
});

test("a database that is closed and opened again has its rows, exactly", async (t) => {
  const page = await blankPage(t);
  const text = await page.evaluate(async () => {
    const { open } = await import("/dist/wasm.js");
    const { stringify } = await import("/dist/index.js");
    const options = { idField: "sku", defaults: { items: [{ z: 2n ** 70n, sku: 1 }] } };
    const [db, other] = await Promise.all([open("a", options), open("b")]);
    await db.collection("items").insert({ title: "😀" });
    await db.save();
    db.close();
    db.close();
    const again = await open("a", options);
    return stringify(await Promise.all([again, other].map((db) => db.collection("items").find())));
  });
  assert.equal(text, '[[{"z":1180591620717411303424,"sku":1},{"sku":2,"title":"😀"}],[]]');
});

test("the types fit an app", () => app.checkTypes());

test("an app that does not import it gets none of it", async () => {
  const files = async (input) => {
    const { output } = await app.build({ build: { write: false, rolldownOptions: { input } } });
    return output.filter(({ fileName, code }) => /\.wasm$|WebAssembly/.test(code ?? fileName));
  };
  assert.equal((await files("index.html")).length, 2);
  assert.equal((await files("remote.js")).length, 0);
});

for (const mode of ["production", "development"]) {
  test(`in ${mode}, two tabs follow each other, and a write survives a reload`, async (t) => {
    const visit = await profile(t);
    const url = await app[mode](t);
    const tabs = await Promise.all([visit(url), visit(url)]);
    const [left, right] = tabs;
    async function bothShow(...rows) {
      for (const tab of tabs) {
        await eventually(texts(tab, "li"), rows);
        await eventually(texts(tab, "p"), ["open, 0 pending"]);
      }
    }
    await bothShow("Tidy 2");
    await left.getByText("Add").click();
    await bothShow("Tidy 2", "New 1");

    const voteTenTimes = (item) => Array.from({ length: 10 }, () => item.click());
    await Promise.all(tabs.map((tab) => tab.getByText("New").evaluate(voteTenTimes)));
    await bothShow("New 21", "Tidy 2");

    // The refused write must be seen to show, and to go.
    await right.evaluate(() => {
      const list = document.querySelector("ul");
      window.states = [];
      const note = () => window.states.push(list.lastChild.textContent);
      new MutationObserver(note).observe(list, { subtree: true, characterData: true });
    });
    await right.getByText("Clash").click();
    await eventually(() => right.evaluate(() => window.states), ["Tidy 9", "Tidy 2"]);
    assert.match(await right.title(), /^invalid_/);

    await Promise.all([left.waitForEvent("load"), left.getByText("Reload").click()]);
    await bothShow("New 21", "Tidy 2", "Last 0");
    await Promise.all(tabs.map((tab) => tab.close()));
    await eventually(texts(await visit(url), "li"), ["New 21", "Tidy 2", "Last 0"]);
  });
}
