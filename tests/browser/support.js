// A browser, and a `rilldb serve` on a file of its own for each test.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { basename, delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { isDeepStrictEqual } from "node:util";
import { chromium } from "playwright-core";

const PATIENCE_MS = 60_000;
const ROOT = resolve(import.meta.dirname, "../..");
const BINARY = process.env.RILLDB
  ? resolve(ROOT, process.env.RILLDB)
  : resolve(ROOT, process.env.CARGO_TARGET_DIR ?? "target", "debug/rilldb");

export function launch() {
  return chromium.launch(launchOptions());
}

export function launchOptions() {
  const folders = process.env.PATH.split(delimiter);
  const executablePath =
    process.env.CHROMIUM ??
    ["chromium", "chromium-browser", "google-chrome"]
      .flatMap((name) => folders.map((folder) => join(folder, name)))
      .find((path) => existsSync(path));
  assert(executablePath, "Chromium is not on the PATH; install it, or set CHROMIUM");
  return { executablePath, args: ["--no-proxy-server"] };
}

/** Waits until `read` gives `expected`. */
export async function eventually(read, expected) {
  const deadline = Date.now() + PATIENCE_MS;
  let actual = await read();
  while (!isDeepStrictEqual(actual, expected) && Date.now() < deadline) {
    await sleep(25);
    actual = await read();
  }
  assert.deepEqual(actual, expected);
}

export const texts = (page, selector) => () => page.locator(selector).allTextContents();
export const column = (page, number) => texts(page, `tbody td:nth-child(${number + 1})`);
export const cell = (page, name) => page.getByRole("gridcell", { name, exact: true });

export async function press(page, ...keys) {
  for (const key of keys) await page.keyboard.press(key);
}

export class Server {
  #folder = mkdtempSync(join(tmpdir(), "rilldb-"));
  #flags;
  #process;
  file;
  url;

  constructor(contents, flags = [], name = "db.json") {
    this.#flags = flags;
    this.file = join(this.#folder, name);
    this.write(contents);
  }

  /** Starts it, on the same port as before if it has run. */
  async start() {
    const port = this.url ? new URL(this.url).port : "0";
    const args = ["serve", basename(this.file), "--port", port, ...this.#flags];
    this.#process = spawn(BINARY, args, { cwd: this.#folder, stdio: ["ignore", "pipe", "pipe"] });
    let complaints = "";
    this.#process.stderr.on("data", (text) => (complaints += text));
    const failed = once(this.#process, "close").then(() => []);
    [this.url] = await Promise.race([once(createInterface(this.#process.stdout), "line"), failed]);
    assert(this.url, complaints);
  }

  async stop() {
    if (this.#process.kill()) await once(this.#process, "exit");
  }

  async remove() {
    await this.stop();
    rmSync(this.#folder, { recursive: true });
  }

  write(contents) {
    const text = typeof contents === "string" ? contents : JSON.stringify(contents, null, 2);
    writeFileSync(this.file, text);
  }

  /** The path of another file in the same folder. */
  beside(name) {
    return join(this.#folder, name);
  }

  read() {
    return readFileSync(this.file, "utf8");
  }

  async request(method, path, body) {
    const response = await fetch(this.url + path, { method, body: JSON.stringify(body) });
    return response.json();
  }
}

/**
 * Serves `contents` and opens a page there. The test fails if the page throws, breaks its content
 * security policy, or asks anything of another server.
 */
export async function visit(
  test,
  browser,
  contents,
  { path = "/", flags, name, beside = {} } = {},
) {
  const server = new Server(contents, flags, name);
  for (const [file, text] of Object.entries(beside)) writeFileSync(server.beside(file), text);
  await server.start();
  const page = await browser.newPage({
    locale: "en-US",
    timezoneId: "UTC",
    viewport: { width: 1280, height: 900 },
  });
  page.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on(
    "console",
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on(
    "request",
    (request) => request.url().startsWith(server.url) || faults.push(request.url()),
  );
  test.after(async () => {
    await page.close();
    await server.remove();
    assert.deepEqual(faults, []);
  });
  await page.goto(server.url + path);
  return { server, page };
}
