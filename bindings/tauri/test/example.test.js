// The example, with the packed package, under real clicks and keys.

import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { eventually } from "../../../tests/browser/support.js";
import { App } from "./driver.js";

async function start(t) {
  const app = new App();
  t.after(() => app.stop());
  const path = join(app.folder, "tasks.json");
  const tasks = ["Shop", "Tidy"].map((title, at) => ({ id: at + 1, title, done: false, votes: 1 }));
  writeFileSync(path, JSON.stringify({ tasks }));
  await app.start("rilldb-tauri-example", path);
  const read = (selector) => [...document.querySelectorAll(selector)].map((e) => e.textContent);
  const shows = (label, selector, expected) =>
    eventually(() => app.run(label, read, selector), expected);
  await shows("main", "li span", ["Shop", "Tidy"]);
  return { app, path, shows };
}

test("both windows follow clicks, and edits of the file", async (t) => {
  const { app, path, shows } = await start(t);
  const edit = (from, to) => writeFileSync(path, readFileSync(path, "utf8").replace(from, to));
  await app.click("main", "[aria-label='Vote for Tidy']");
  await shows("board", "li", ["Tidy2", "Shop1"]);
  await app.type("main", "form input", "Cook");
  await app.click("main", "form button");
  await shows("board", "li", ["Tidy2", "Shop1", "Cook0"]);
  await app.click("main", "li input");
  await shows("board", ".score", ["1 of 3 done"]);
  await app.click("main", "[aria-label='Remove Shop']");
  await shows("main", "li span", ["Cook", "Tidy"]);
  await eventually(() => readFileSync(path, "utf8").includes("Shop"), false);

  edit("Cook", "Bake");
  await shows("main", "li span", ["Bake", "Tidy"]);
  await shows("board", "li", ["Bake0"]);

  const alert = () => document.querySelector("[role=alert]")?.textContent ?? "";
  edit("true", "ture");
  await eventually(async () => /tasks\.json:\d+/.test(await app.run("main", alert)), true);
  edit("ture", "false");
  await shows("board", "li", ["Tidy2", "Bake0"]);
  await shows("main", "[role=alert]", []);
});

test("a window that is closed first makes the writes that it still holds", async (t) => {
  const { app, path } = await start(t);
  await app.switchTo("board");
  app.closeWindow("Board");
  await app.run("main", () => {
    const button = document.querySelector("[aria-label='Vote for Shop']");
    for (let n = 0; n < 200; n++) button.click();
  });
  app.closeWindow("Tasks");
  await eventually(() => app.exitCode, 0);
  assert.equal(JSON.parse(readFileSync(path, "utf8")).tasks[0].votes, 201);
});
