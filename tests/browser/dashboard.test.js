import assert from "node:assert/strict";
import { after, test } from "node:test";
import { cell, column, eventually, launch, press, texts, visit } from "./support.js";

const browser = await launch();
after(() => browser.close());

const sample = () => ({
  todos: [
    { id: 1, title: "Tidy", state: "open", points: 2 },
    { id: 2, title: "Shop", state: "done", points: 1 },
    { id: 3, title: "Cook", state: "open", points: 6 },
    { id: 4, title: "Read", state: "open", points: 3 },
  ],
  users: [{ id: "ann" }],
});

test("editing the file changes the page, and only the changed row flashes", async (t) => {
  const { server, page } = await visit(t, browser, sample());
  await eventually(column(page, 2), ["Tidy", "Shop", "Cook", "Read"]);
  await page.evaluate(() => {
    window.flashed = [];
    addEventListener("animationstart", ({ target }) => {
      if (target.localName === "tr") window.flashed.push(target.cells[1].textContent);
    });
  });
  const edited = sample();
  edited.todos[1].title = "Shop for tea";
  edited.users.push({ id: "bob" });
  edited.zones = [{ id: 1 }];
  server.write(edited);
  await eventually(column(page, 2), ["Tidy", "Shop for tea", "Cook", "Read"]);
  await eventually(() => page.evaluate(() => window.flashed), ["2"]);
  await eventually(texts(page, "nav a"), ["todos4", "users2", "zones1"]);
});

test("markup in a value, a key, a name or a group stays text", async (t) => {
  const script = "<script>window.ran = true</script>";
  const image = "<img src=x onerror=window.ran=true>";
  const doc = (id) => ({ id, text: script, [image]: [image, { [image]: image }], constructor: 1 });
  const charts = JSON.stringify([{ show: "bars", of: "count", by: "text" }]);
  const path = `/#${new URLSearchParams({ charts })}`;
  const { page } = await visit(t, browser, { [image]: [doc(1), doc(2), { id: 3 }] }, { path });
  await eventually(column(page, 2), [script, script, ""]);
  await eventually(column(page, 4), ["1", "1", ""]);
  await eventually(texts(page, ".mark .name"), [script, "(none)"]);
  assert.equal(await page.locator("#name").textContent(), image);
  assert.equal(await page.locator("body script, main img, nav img").count(), 0);
  assert.equal(await page.evaluate(() => window.ran), undefined);
});

test("a typo is shown with its line while the last good rows stay", async (t) => {
  const { server, page } = await visit(t, browser, sample());
  await cell(page, "Shop").waitFor();
  const good = server.read();
  server.write(good.replace('"Shop"', "Shop"));
  const line = good.slice(0, good.indexOf("Shop")).split("\n").length;
  await page.locator(".banner", { hasText: `db.json, line ${line},` }).waitFor();
  assert.deepEqual(await column(page, 2)(), ["Tidy", "Shop", "Cook", "Read"]);

  // The file cannot be saved now, so this write and the mended file disagree.
  await server.request("PATCH", "/api/todos/2", { title: "Ours" });
  server.write(good.replace("Shop", "Theirs"));
  await eventually(texts(page, ".banner strong"), ["Conflict: todos · 2"]);
  await page.getByRole("button", { name: "Dismiss" }).click();
  assert.equal(await page.locator(".banner").count(), 0);
  assert.equal(await page.locator("#notices li", { hasText: "Conflict" }).count(), 1);
});

test("the keyboard alone filters, sorts and edits", async (t) => {
  const { server, page } = await visit(t, browser, sample(), { path: "/#charts=[]" });
  await cell(page, "Tidy").waitFor();
  await press(page, "/");
  await page.keyboard.type("state:open points>2");
  await eventually(column(page, 2), ["Cook", "Read"]);
  await press(page, "Tab", "Tab", "Tab", "ArrowUp", "End", "Enter");
  await eventually(column(page, 2), ["Read", "Cook"]);

  await press(page, "ArrowDown", "Enter");
  await page.keyboard.type("oops");
  await press(page, "Enter");
  await page.locator("#table-error", { hasText: "not JSON" }).waitFor();
  await press(page, "Escape", "Enter", "9", "Enter");
  await eventually(column(page, 4), ["6", "9"]);
  assert.equal(await page.locator(":focus").textContent(), "9");
  await eventually(() => JSON.parse(server.read()).todos[3].points, 9);
});

test("an edit survives its row moving and leaving, and keeps what others wrote", async (t) => {
  const path = "/#sort=points&filter=state:open";
  const { server, page } = await visit(t, browser, sample(), { path });
  await cell(page, "Tidy").dblclick();
  await page.keyboard.type("Sw");
  await server.request("PATCH", "/api/todos/1", { points: 7 });
  await eventually(column(page, 1), ["4", "3", "1"]);
  await server.request("PATCH", "/api/todos/1", { state: "done" });
  await eventually(texts(page, "#range"), ["1–2 of 2"]);
  await page.keyboard.type("eep\n");
  await eventually(column(page, 1), ["4", "3"]);
  const stored = await server.request("GET", "/api/todos/1");
  assert.deepEqual(stored, { id: 1, title: "Sweep", state: "done", points: 7 });
});

test("Enter does not overwrite a hand edit made meanwhile, until it is pressed again", async (t) => {
  const { server, page } = await visit(t, browser, sample());
  await cell(page, "Shop").dblclick();
  await page.keyboard.type("Mine");
  server.write(server.read().replace("Shop", "Theirs"));
  await eventually(async () => (await server.request("GET", "/api/todos/2")).title, "Theirs");
  await press(page, "Enter");
  await page.locator("#table-error", { hasText: 'changed to "Theirs"' }).waitFor();
  assert.equal((await server.request("GET", "/api/todos/2")).title, "Theirs");
  await press(page, "Enter");
  await eventually(() => JSON.parse(server.read()).todos[1].title, "Mine");

  await cell(page, "Open the document").first().click();
  await page.locator("textarea").fill(JSON.stringify({ ...sample().todos[0], points: 5 }));
  await server.request("PATCH", "/api/todos/1", { points: 4, state: "done" });
  await press(page, "Control+Enter");
  await page.locator("#editor-error", { hasText: "changed to 4" }).waitFor();
  await press(page, "Control+Enter");
  const both = { id: 1, title: "Tidy", state: "done", points: 5 };
  await eventually(() => server.request("GET", "/api/todos/1"), both);
});

test("text typed into a row without an id outlasts a restart", async (t) => {
  const { server, page } = await visit(t, browser, { rows: [{ a: "x" }, { a: "x" }, { a: "y" }] });
  const stored = () => JSON.parse(server.read()).rows.map(({ a }) => a);
  const state = (text) => page.locator("#state", { hasText: text }).waitFor();
  await cell(page, "x").nth(1).dblclick();
  await page.keyboard.type("typed");
  await server.stop();
  await state("Reconnecting");
  await page.getByRole("searchbox").click();
  await page.locator("#table-error", { hasText: "cannot be reached" }).waitFor();
  server.write({ rows: [{ a: "x" }, { a: "x" }, { a: "y" }, { a: "new" }] });
  await server.start();
  await cell(page, "new").waitFor();
  await page.locator("td input").press("Enter");
  await eventually(stored, ["x", "typed", "y", "new"]);

  await cell(page, "Open the document").nth(2).click();
  await page.locator("textarea").fill('{"a": "whole"}');
  await server.stop();
  await state("Reconnecting");
  await server.start();
  await state("Live");
  await press(page, "Control+Enter");
  await eventually(stored, ["x", "typed", "whole", "new"]);
});

test("rows deep in the file are listed, and nested fields get columns", async (t) => {
  const item = (id, city) => ({ id, place: { city, at: { floor: id } } });
  const contents = { users: [{ id: 1 }], data: { items: [item(1, "Oslo"), item(2, "Lima")] } };
  const { server, page } = await visit(t, browser, contents);
  await page.getByRole("link", { name: "/data/items" }).click();
  await eventually(texts(page, "th"), ["", "id", "place.city", "place.at.floor"]);
  await page.getByRole("columnheader", { name: "city" }).click();
  await eventually(column(page, 2), ["Lima", "Oslo"]);
  await cell(page, "Oslo").dblclick();
  await page.keyboard.type("Bern\n");
  await eventually(() => JSON.parse(server.read()).data.items[0], item(1, "Bern"));
});

test("documents are added, changed and deleted as JSON, starting from an empty file", async (t) => {
  const { server, page } = await visit(t, browser, {});
  const [text, save] = [
    page.locator("textarea"),
    page.getByRole("button", { name: "Save", exact: true }),
  ];
  await page.getByRole("button", { name: "Add a document" }).click();
  await page.getByLabel("Collection", { exact: true }).fill("notes");
  await text.fill('{"id": 1, "a": 1, "b": 2');
  await save.click();
  await page.locator("#editor-error", { hasText: "JSON" }).waitFor();
  await text.fill('{"id": 1, "a": 1, "b": 2}');
  await save.click();

  await cell(page, "Open the document").click();
  await text.fill('{"id": 1, "a": null}');
  await save.click();
  await eventually(() => server.request("GET", "/api/notes"), [{ id: 1, a: null }]);
  await cell(page, "Open the document").click();
  await page.getByRole("button", { name: "Delete" }).click();
  await page.getByRole("button", { name: "Really delete" }).click();
  await page.getByText("No documents to show.").waitFor();
});

test("rows with 64-bit ids and rows without ids can be edited", async (t) => {
  const contents = `{"big": [{"id": 9007199254740992, "a": "x"}, {"id": 9007199254740993, "a": "y"}],
    "plain": [{"a": "x"}, {"a": "y"}]}`;
  const { server, page } = await visit(t, browser, contents);
  await eventually(column(page, 1), ["9007199254740992", "9007199254740993"]);
  for (const name of ["big", "plain"]) {
    await page.getByRole("link", { name }).click();
    await cell(page, "y").dblclick();
    await page.keyboard.type("z\n");
    await eventually(() => JSON.parse(server.read())[name].map(({ a }) => a), ["x", "z"]);
  }
  assert.match(server.read(), /9007199254740993/);
});

test("rows with ids of any size are shown, filtered, edited and removed exactly", async (t) => {
  const [a, b] = ["89000000000000000720", "89000000000000000721"];
  const contents = `{"big": [{"id": ${a}, "n": 1}, {"id": ${b}, "n": 2}]}`;
  const { server, page } = await visit(t, browser, contents);
  const stored = () => server.read().match(/\d+/g);
  await cell(page, "2").dblclick();
  await page.keyboard.type(`${b}9\n`);
  await eventually(stored, [a, "1", b, `${b}9`]);
  await page.getByRole("searchbox").fill(`id:${b}`);
  await eventually(column(page, 1), [b]);
  await cell(page, "Open the document").click();
  assert.match(await page.locator("textarea").inputValue(), new RegExp(`"id": ${b},`));
  await page.getByRole("button", { name: "Delete" }).click();
  await page.getByRole("button", { name: "Really delete" }).click();
  await eventually(stored, [a, "1"]);
});

test("charts are live, filter on a click, and come back with the URL", async (t) => {
  const { server, page } = await visit(t, browser, sample(), { path: "/#charts=[]" });
  await page.getByRole("button", { name: "Add chart" }).click();
  await page.getByLabel("Measure").selectOption("sum");
  await page.getByLabel("Of field").fill("points");
  await page.getByLabel("Grouped by").fill("state");
  await page.getByRole("button", { name: "Add", exact: true }).click();
  await eventually(texts(page, ".mark"), ["open11", "done1"]);
  await server.request("PATCH", "/api/todos/2", { points: 20 });
  await eventually(texts(page, ".mark"), ["done20", "open11"]);

  await page.getByRole("link", { name: "users" }).click();
  await cell(page, "ann").waitFor();
  await page.getByRole("link", { name: "todos" }).click();
  await eventually(texts(page, ".widget h2"), ["Total points by state"]);

  await page.getByRole("button", { name: "done: 20" }).click();
  await page.reload();
  await eventually(texts(page, ".mark"), ["done20"]);
  await eventually(column(page, 2), ["Shop"]);
  await page.goBack();
  await eventually(column(page, 2), ["Tidy", "Shop", "Cook", "Read"]);
});

test("a wrong filter or URL is explained and can be mended", async (t) => {
  const { page } = await visit(t, browser, sample(), { path: "/#page=99&size=x&charts=[null,3]" });
  await cell(page, "Tidy").waitFor();
  for (const [filter, words] of [
    ['{"id": {"$gtt": 1}}', "$gtt"],
    ["{id", "JSON"],
    ["ponts>2", "did you mean points?"],
    ["points>-5m", "holds numbers"],
  ]) {
    await page.getByRole("searchbox").fill(filter);
    await page.locator("#filter-error", { hasText: words }).waitFor();
  }
  await page.getByRole("searchbox").fill("COO -title:Tidy");
  await eventually(column(page, 2), ["Cook"]);
  assert.equal(await page.locator("#filter-error").textContent(), "");
});

test("a search ignores accents, and puts the best match first", async (t) => {
  const notes = [
    { text: "A long note that names Zürichsee in passing" },
    { text: "Bern" },
    { text: "Zürich" },
  ];
  const { page } = await visit(t, browser, { notes }, { path: "/#filter=zurich" });
  await eventually(column(page, 1), [notes[2].text, notes[0].text]);
});

test("of 100,000 documents, only a page is sent and drawn", async (t) => {
  const rows = Array.from({ length: 100_000 }, (_, id) => ({ id, kind: `k${id % 5}` }));
  const { page } = await visit(t, browser, JSON.stringify({ rows }), { path: "/api" });
  let received = 0;
  page.on("websocket", (socket) =>
    socket.on("framereceived", ({ payload }) => (received += payload.length)),
  );
  await page.goto(new URL("/#sort=-id", page.url()).href);
  await eventually(texts(page, "#range"), ["1–50 of 100,000"]);
  await page.getByLabel("Page", { exact: true }).fill("2000");
  await press(page, "Enter");
  await eventually(
    column(page, 1),
    Array.from({ length: 50 }, (_, at) => String(49 - at)),
  );
  assert(received > 0 && received < 50_000, `${received} bytes`);
});

test("it asks for the token, keeps it out of the URL, and respects read-only", async (t) => {
  const { page } = await visit(t, browser, sample(), {
    flags: ["--token", "a+b/c=", "--read-only"],
  });
  await page.getByLabel("Token", { exact: true }).fill("wrong");
  await press(page, "Enter");
  await page.getByText("That token was not accepted.").waitFor();
  await page.getByLabel("Token", { exact: true }).fill("a+b/c=");
  await press(page, "Enter");
  await cell(page, "Tidy").dblclick();
  assert.doesNotMatch(page.url(), /token/);
  assert.equal(await page.locator("textarea").isEditable(), false);
  assert.equal(await page.locator(".writes:visible").count(), 0);
});

test("the theme follows the system until it is switched", async (t) => {
  const { page } = await visit(t, browser, sample());
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  await page.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await background(), light);
  await page.getByRole("button", { name: "light and dark" }).click();
  await page.reload();
  await eventually(background, light);
});
