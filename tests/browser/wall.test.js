// Charts over time, time ranges and saved dashboards.

import assert from "node:assert/strict";
import { appendFileSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { after, test } from "node:test";
import { asLines, request, requests } from "./requests.js";
import { eventually, launch, press, texts, visit } from "./support.js";

const browser = await launch();
after(() => browser.close());

const MINUTE = 60_000;
const PAST = Date.parse("2018-02-01T12:00:00Z");
const name = "requests.jsonl";
const FILE = "requests.dashboards.json";

const titles = (page) => texts(page, ".widget h2");
const card = (page, title) => page.getByRole("article", { name: title, exact: true });
const tile = (page, title) => () => card(page, title).locator("strong").allTextContents();
const button = (page, name) => page.getByRole("button", { name, exact: true });
const withCharts = (charts, more) =>
  `/#${new URLSearchParams({ charts: JSON.stringify(charts), ...more })}`;

/** What the hover box says at each of a chart's first points, by the keyboard. */
async function readings(page, title, count) {
  await card(page, title).locator(".frame").focus();
  const all = [];
  while (all.length < count) {
    await press(page, "ArrowRight");
    all.push((await card(page, title).locator(".tip > *").allTextContents()).join(" | "));
  }
  return all.map((text) => text.replace(/\s/g, " "));
}

test("a growing log gets its usual panels with no set-up", async (t) => {
  const log = requests(90, 10, Date.now() - 10 * MINUTE);
  const { server, page } = await visit(t, browser, asLines(log), { name });
  await eventually(titles(page), [
    ...["Documents", "Last 5 minutes", "p95 of ms", "Errors", "Documents over time"],
    ...["Percentiles of ms", "Documents by route", "Documents by status", "p95 of ms by route"],
  ]);
  assert.equal(await page.getByLabel("Time range").inputValue(), "1h");
  await eventually(tile(page, "Last 5 minutes"), ["0"]);

  const line = { ...request(Date.now()), route: "/newest" };
  appendFileSync(server.file, asLines([line]));
  await eventually(tile(page, "Last 5 minutes"), ["1"]);
  await page.locator("tbody tr:first-child", { hasText: "/newest" }).waitFor();

  await page.getByLabel("Time range").selectOption("All time");
  const all = [...log, line].map(({ ms }) => ms).sort((a, b) => a - b);
  const p95 = all[Math.ceil((all.length * 95) / 100) - 1];
  await eventually(tile(page, "p95 of ms"), [p95.toLocaleString("en-US")]);
  await page.getByRole("searchbox").fill("at>-5m newe");
  await eventually(texts(page, "#range"), ["1–1 of 1"]);
});

test("a wall may be opened on an empty log, and outlasts its emptying", async (t) => {
  const charts = [
    { show: "tile", of: "count" },
    { show: "line", of: "count" },
  ];
  const path = withCharts(charts, { collection: "requests", range: "15m" });
  const { server, page } = await visit(t, browser, "", { name, path });
  const line = card(page, "Documents over time");
  for (const count of [3, 2]) {
    await eventually(tile(page, "Documents"), ["0"]);
    await line.getByText("No documents match.").waitFor();
    assert.equal(await page.locator(".error:visible").count(), 0);
    appendFileSync(server.file, asLines(Array.from({ length: count }, () => request(Date.now()))));
    await eventually(tile(page, "Documents"), [String(count)]);
    await line.locator(".uplot").waitFor();
    await server.request("DELETE", "/api/requests?filter={}");
    await server.request("POST", "/save");
  }
});

test("a screen whose clock is wrong still draws the last hour", async (t) => {
  const { server, page } = await visit(t, browser, asLines(requests(90, 10)), {
    name,
    path: "/api",
  });
  await page.clock.setSystemTime(PAST);
  await page.goto(server.url);
  await card(page, "Documents over time").locator(".uplot").waitFor();
  assert.equal(await page.getByLabel("Time range").inputValue(), "1h");
});

test("documents leave a sliding range with no write", async (t) => {
  const path = withCharts([{ show: "tile", of: "count" }], { range: "5s" });
  const { server, page } = await visit(t, browser, asLines(requests(1, 10)), { name, path });
  await eventually(tile(page, "Documents"), ["0"]);
  await server.request("POST", "/api/requests", request(Date.now()));
  await eventually(tile(page, "Documents"), ["1"]);
  await eventually(tile(page, "Documents"), ["0"]);
  await button(page, "Look at all time").click();
  await page.locator("tbody tr").first().waitFor();
});

test("codes, ids and timestamps are never averaged, whatever they are called", async (t) => {
  const rows = Array.from({ length: 300 }, (_, at) => ({
    n: at,
    seen: PAST + at * 7919,
    nanos: (PAST + ((at * 31) % 300)) * 1e6,
    result: [200, 200, 404, 500, 200, 301, 302, 201, 204, 400, 503][at % 11],
    statusCode: 1000 + (at % 40),
    userId: (at * 37) % 101,
    ownerid: (at * 41) % 103,
    httpstatus: 400 + (at % 19),
    price: ((at * 13) % 97) + 0.5,
  }));
  const { page } = await visit(t, browser, { rows });
  await card(page, "Documents over time").waitFor();
  const averages = (await titles(page)()).filter((title) => /Average|p95|Percentiles/.test(title));
  assert.deepEqual([...new Set(averages)], ["Average price"]);
});

test("times long past are charted whole in any spelling, and ranges end with the data", async (t) => {
  const minutes = [0, 0, 1, 3, 3, 3, 59];
  const iso = (millis) => new Date(millis).toISOString();
  const spellings = {
    seconds: (millis) => millis / 1000,
    date: (millis) => ({ $date: millis }),
    offset: (millis) => iso(millis + 60 * MINUTE).replace("Z", "+01:00"),
    slashed: (millis) => iso(millis).slice(0, 16).replace("T", " ").replaceAll("-", "/"),
  };
  const contents = Object.fromEntries(
    Object.entries(spellings).map(([key, spell]) => [
      key,
      minutes.map((at) => ({ at: spell(PAST + at * MINUTE) })),
    ]),
  );
  const { server, page } = await visit(t, browser, contents, { path: "/api" });
  for (const collection of Object.keys(spellings)) {
    await page.goto(`${server.url}/#collection=${collection}`);
    await eventually(texts(page, "#name"), [collection]);
    const expected = [2, 1, 0, 3].map((count, at) => `Feb 1, 2018, 12:0${at} | ${count}`);
    assert.deepEqual(await readings(page, "Documents over time", 4), expected);
    await page.getByLabel("Time range").selectOption("Last 15 minutes of data");
    await eventually(texts(page, "#range"), ["1–1 of 1"]);
  }
});

test("the pointer reads a line's values, and dragging chooses a range", async (t) => {
  const log = requests(60, 10, PAST);
  const { page } = await visit(t, browser, asLines(log), { name });
  const lines = card(page, "Percentiles of ms");
  await lines.locator(".u-over").hover();
  await eventually(() => lines.locator(".tip .swatch").allTextContents(), ["p50", "p95", "p99"]);
  await page.mouse.down();
  await lines.locator(".u-over").hover({ position: { x: 30, y: 30 } });
  await page.mouse.up();
  await page.waitForURL(/range=2018/);
  const [from, to] = new URLSearchParams(new URL(page.url()).hash.slice(1))
    .get("range")
    .split("..")
    .map(Date.parse);
  const inside = log.filter(({ at }) => Date.parse(at) >= from && Date.parse(at) < to).length;
  assert(inside > 100 && inside < log.length / 2, `${inside} of ${log.length}`);
  await eventually(tile(page, "Documents"), [String(inside)]);
});

test("lines by a nested field count each step, in steps no finer than the data", async (t) => {
  const row = (day, kind) => ({ event: { day: `2018-02-0${day}`, kind } });
  const rows = [row(1, "a"), row(1, "a"), row(1, "b"), row(3, "b")];
  const path = withCharts([
    { show: "line", of: "count", by: "kind" },
    { show: "tile", of: "max", field: "day" },
  ]);
  const { page } = await visit(t, browser, { rows }, { path });
  const expected = ["Feb 1, 2018 | a2 | b1", "Feb 2, 2018 | a0 | b0", "Feb 3, 2018 | a0 | b1"];
  assert.deepEqual(await readings(page, "Documents by kind", 3), expected);
  await eventually(tile(page, "Highest day"), ["Feb 3, 2018, 00:00"]);
});

test("columns show every group, or a histogram that filters", async (t) => {
  const rows = Array.from({ length: 300 }, (_, at) => ({
    code: `c${100 + (at % 100)}`,
    size: at,
    tags: ["a", `t${at % 2}`],
  }));
  const charts = ["code", "size"].map((by) => ({ show: "columns", of: "count", by }));
  const path = withCharts([...charts, { show: "bars", of: "count", by: "tags" }]);
  const { page } = await visit(t, browser, { rows }, { path });
  await eventually(texts(page, ".mark"), ["a300", "t0150", "t1150"]);
  await card(page, "Documents by code").locator(".frame").press("ArrowLeft");
  await eventually(texts(page, ".tip:not([hidden]) > *"), ["c199", "3"]);
  assert.deepEqual(await readings(page, "Documents by size", 2), ["0 to 10 | 10", "10 to 20 | 10"]);
  await press(page, "Enter");
  await eventually(texts(page, "#range"), ["1–10 of 10"]);
  assert.equal(await page.getByRole("searchbox").inputValue(), "size>=10 size<20");
});

test("a chart has a filter of its own, and a mistake in one is explained", async (t) => {
  const log = requests(30, 20, PAST);
  const path = withCharts([
    { show: "bars", of: "count", by: "ruote" },
    { show: "line", of: "average", field: "method" },
    { show: "pie", of: "count" },
  ]);
  const { page } = await visit(t, browser, asLines(log), { name, path });
  await eventually(texts(page, ".widget .error"), [
    "no document has a field ruote; did you mean route?",
    "method holds no numbers, so it has no average",
    "show takes tile, line, bars, columns, ring",
  ]);
  await button(page, "Edit Documents by ruote").click();
  await page.getByRole("combobox", { name: "Show" }).selectOption("tile");
  await page.getByLabel("Only where").fill("mehtod:POST");
  await button(page, "Apply").click();
  await page.locator("#widget-error", { hasText: "did you mean method?" }).waitFor();
  await page.getByLabel("Only where").fill("method:POST");
  await button(page, "Apply").click();
  const posts = log.filter(({ method }) => method === "POST");
  await eventually(tile(page, "Documents"), [String(posts.length)]);
  await page.getByRole("searchbox").fill("ms>100");
  await eventually(tile(page, "Documents"), [String(posts.filter(({ ms }) => ms > 100).length)]);
});

test("a saved dashboard is a file that can be edited while it is open", async (t) => {
  const log = requests(30, 10, PAST);
  const path = withCharts([{ show: "tile", of: "count" }], { filter: "method:GET" });
  const { server, page } = await visit(t, browser, asLines(log), { name, path });
  const read = () => readFileSync(server.beside(FILE), "utf8");
  const written = statSync(server.file).mtimeMs;
  await card(page, "Documents").waitFor();
  await button(page, "Save dashboard").click();
  await page.getByLabel("Name", { exact: true }).fill("Reads");
  await press(page, "Enter");
  await page.waitForURL(/#dashboard=Reads$/);
  const charts = [{ show: "tile", of: "count" }];
  const reads = {
    name: "Reads",
    collection: "requests",
    filter: "method:GET",
    range: "all",
    charts,
  };
  assert.deepEqual(JSON.parse(read()), { dashboards: [reads] });

  const byHand = read().replace('"show"', '// Ours.\n"title": "By hand", "show"');
  writeFileSync(server.beside(FILE), byHand.replace('"By hand",', "oops"));
  await page.locator(".banner", { hasText: `${FILE}, line` }).waitFor();
  assert.deepEqual(await titles(page)(), ["Documents"]);
  writeFileSync(server.beside(FILE), byHand);
  await eventually(titles(page), ["By hand"]);

  await button(page, "Add chart").click();
  await page.getByLabel("Grouped by").fill("route");
  await button(page, "Add").click();
  await eventually(() => /Ours[^]*By hand[^]*"route"/.test(read()), true);
  await server.stop();
  await server.start();
  await page.reload();
  await eventually(titles(page), ["By hand", "Documents by route"]);
  assert.equal(await page.getByRole("searchbox").inputValue(), "method:GET");

  await button(page, "Save dashboard").click();
  await button(page, "Delete").click();
  await button(page, "Really delete").click();
  await eventually(() => read().includes("Reads"), false);
  assert.equal(statSync(server.file).mtimeMs, written);
});

test("a read-only server shows saved dashboards to whoever has the token, and saves none", async (t) => {
  const text = JSON.stringify({
    dashboards: [{ name: "Wall", rnage: "1h", charts: [{ show: "tile", of: "count" }] }],
  });
  const flags = ["--read-only", "--token", "t"];
  const options = { name, flags, beside: { [FILE]: text }, path: "/#dashboard=Wall&wall&token=t" };
  const { server, page } = await visit(t, browser, asLines(requests(5, 10, PAST)), options);
  await card(page, "Documents").locator("strong").waitFor();
  await page.locator(".banner", { hasText: "rnage" }).waitFor();
  assert.equal(await page.locator("#table").isVisible(), false);

  await press(page, "Escape");
  await button(page, "Add chart").click();
  await page.getByLabel("Grouped by").fill("route");
  await button(page, "Add").click();
  await eventually(titles(page), ["Documents", "Documents by route"]);
  assert.equal(await button(page, "Save dashboard").count(), 0);
  assert.equal(readFileSync(server.beside(FILE), "utf8"), text);
});

test("the table is near, by keyboard and on a phone", async (t) => {
  const { page } = await visit(t, browser, asLines(requests(90, 10)), { name });
  await page.locator("tbody tr").first().waitFor();
  await eventually(() => page.locator("[aria-busy]").count(), 0);
  const isInTable = () => page.evaluate(() => !!document.activeElement.closest("table"));
  let presses = 0;
  for (; !(await isInTable()); presses++) await press(page, "Tab");
  assert(presses <= 12, `${presses} presses`);
  await page.reload();
  await page.locator("tbody tr").first().waitFor();
  await press(page, "Tab", "Enter");
  assert(await isInTable());

  await page.setViewportSize({ width: 390, height: 844 });
  await page.locator(".uplot").first().waitFor();
  const { top, width } = await page.evaluate(() => ({
    top: document.querySelector("#table").getBoundingClientRect().top + scrollY,
    width: document.documentElement.scrollWidth,
  }));
  assert(top < 700 && width === 390, `${top} down, ${width} wide`);
});

test("the bundled uPlot is the npm package's, with its licence", () => {
  for (const file of ["dist/uPlot.iife.min.js", "dist/uPlot.min.css", "LICENSE"]) {
    const read = (path) =>
      readFileSync(new URL(path, import.meta.url), "utf8").replaceAll("\r", "");
    const ours = read(`../../src/server/assets/dashboard/uplot/${file.replace("dist/", "")}`);
    assert(ours === read(`node_modules/uplot/${file}`), file);
  }
});
