// The package as a user gets it: packed, installed into a fresh Vite app, and run in Chromium.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { Server, eventually, launch } from "../../../tests/browser/support.js";
import { FreshApp } from "./fresh-app.js";

const app = new FreshApp("app");
const browser = await launch();
after(() => browser.close());

test("the types take what is right and refuse what is wrong", () => app.checkTypes());

for (const mode of ["production", "development"]) {
  test(mode, async (t) => {
    const site = await app[mode](t);
    for (const framework of ["react", "vue", "svelte"]) {
      const url = new URL(`${framework}.html`, site);
      await t.test(`a ${framework} list is live, optimistic and works offline`, (t) =>
        tour(t, url),
      );
    }
  });
}

test("the list works on React 18 too", async (t) => {
  app.install("react@18.3.1", "react-dom@18.3.1");
  await tour(t, new URL("react.html", await app.development(t)));
});

async function tour(t, url) {
  const todos = [
    { id: 1, title: "Tidy", votes: 2 },
    { id: 2, title: "Shop", votes: 1 },
    { id: 3, title: "Rest", votes: 0 },
  ];
  const server = new Server({ todos }, ["--allow-origin", url.origin]);
  await server.start();
  const page = await browser.newPage();
  t.after(async () => {
    await page.close();
    await server.remove();
  });
  const faults = [];
  const subscriptions = new Set();
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (line) => {
    const isComplaint = ["warning", "error"].includes(line.type());
    if (isComplaint && !/net::ERR_|WebSocket/.test(line.text())) faults.push(line.text());
  });
  page.on("websocket", (socket) =>
    socket.on("framesent", ({ payload }) => {
      const { op, ref } = JSON.parse(payload);
      if (op === "subscribe") subscriptions.add(ref);
      if (op === "unsubscribe") subscriptions.delete(ref);
    }),
  );
  const status = () => page.locator("p").textContent();
  const click = (text) => page.getByText(text).click();

  await page.goto(`${url}?server=${server.url}`);
  await eventually(status, "open, 0 pending, 3 in all");
  await page.getByText("Shop 1").waitFor();
  // Every state that the list goes through, so that a flicker shows.
  await page.evaluate(() => {
    const list = document.querySelector("ul");
    window.states = [];
    new MutationObserver(() => {
      const state = Array.from(list.children, (item) => item.textContent.trim()).join(", ");
      if (state !== window.states.at(-1)) window.states.push(state);
    }).observe(list, { subtree: true, childList: true, characterData: true });
  });
  const shown = (...states) =>
    eventually(() => page.evaluate(() => window.states), states).then(() =>
      page.evaluate(() => (window.states = [])),
    );

  await click("Shop");
  await eventually(status, "open, 0 pending, 3 in all");
  await shown("Shop 2, Tidy 2");

  await server.stop();
  await eventually(status, "offline, 0 pending, 3 in all");
  await click("Add");
  await click("New");
  await page.getByRole("button", { name: "Clash" }).click();
  await eventually(status, "offline, 3 pending, 3 in all");
  await shown("Shop 2, Tidy 2, New 1", "New 2, Shop 2, Tidy 2", "Clash 9, New 2, Shop 2, Tidy 2");
  const element = await page.getByText("New").elementHandle();

  const asked = page.waitForEvent("dialog");
  await page.evaluate(() => void setTimeout(() => location.reload()));
  await (await asked).dismiss();

  await server.start();
  await eventually(status, "open, 0 pending, 4 in all");
  await shown("New 2, Shop 2, Tidy 2");
  assert.equal(await page.title(), "duplicate");
  assert(await element.evaluate((item) => item.isConnected), "a new row keeps its element");
  assert.deepEqual(await server.request("GET", "/api/todos/4"), { id: 4, title: "New", votes: 2 });

  await page.getByRole("button", { name: "All" }).click();
  await shown("New 2, Shop 2, Tidy 2, Rest 0");
  await server.request("DELETE", "/api/todos/1");
  await shown("New 2, Shop 2, Rest 0");

  await click("Hide");
  await eventually(() => subscriptions.size, 1);
  assert.deepEqual(faults, []);
}
