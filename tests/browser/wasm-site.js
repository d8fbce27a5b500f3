// A site that serves the wasm modules, and a browser with a profile on the disk to visit it.

import assert from "node:assert/strict";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { createServer } from "node:http";
import { tmpdir } from "node:os";
import { basename, extname, join } from "node:path";
import { chromium } from "playwright-core";
import { launchOptions } from "./support.js";

const MODULES = process.env.RILLDB_WASM;
const TYPES = { ".js": "text/javascript", ".wasm": "application/wasm" };

export class Site {
  #profile = mkdtempSync(join(tmpdir(), "rilldb-"));
  #servers = [];
  #browser;
  #origin;
  /** Given the response that a frozen tab is waiting for. */
  onFrozen;

  async start() {
    assert(MODULES, "RILLDB_WASM must name the folder of the modules; run .ci/wasm");
    this.#origin = await this.#listen();
    await this.restartBrowser();
  }

  async stop() {
    await this.#browser?.close();
    for (const server of this.#servers) server.close().closeAllConnections();
    rmSync(this.#profile, { recursive: true });
  }

  async restartBrowser() {
    await this.#browser?.close();
    this.#browser = await chromium.launchPersistentContext(this.#profile, launchOptions());
  }

  async #listen() {
    const server = createServer((request, response) => {
      if (request.url === "/freeze") return this.onFrozen(response);
      const file = join(MODULES, basename(request.url));
      const type = TYPES[extname(file)];
      response.setHeader("content-type", type ?? "text/html");
      response.end(type && existsSync(file) ? readFileSync(file) : "<!doctype html>");
    });
    this.#servers.push(server);
    await once(server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${server.address().port}`;
  }

  async originWithQuota(test, quotaSize) {
    const origin = await this.#listen();
    const session = await this.#browser.newCDPSession((await this.tab(test, origin)).page);
    await session.send("Storage.overrideQuotaForOrigin", { origin, quotaSize });
    return origin;
  }

  /** A tab with the module loaded. The test fails if it panics or throws. */
  async tab(test, origin = this.#origin) {
    const tab = new Tab(this, await this.#browser.newPage());
    test.after(() => tab.close());
    await tab.page.goto(origin);
    await tab.load();
    return tab;
  }

  /** A tab with the test's own database open. */
  async open(test, preset, origin) {
    const tab = await this.tab(test, origin);
    await tab.open(test.name, preset);
    return tab;
  }
}

class Tab {
  #site;
  #faults = [];
  #failed;
  #opened;

  constructor(site, page) {
    this.#site = site;
    this.page = page;
    page.on("pageerror", (error) => this.#faults.push(error.message));
    this.#failed = new Promise((_, reject) => page.once("pageerror", reject));
    this.#failed.catch(() => {});
  }

  /** After a panic, the module's promises never settle. */
  run(code, argument) {
    return Promise.race([this.page.evaluate(code, argument), this.#failed]);
  }

  load() {
    return this.run(async () => {
      globalThis.midway = () => {};
      globalThis.probe = await import("/probe.js");
      await globalThis.probe.default();
    });
  }

  async open(name, preset = "plain") {
    const open = async (names) => void (globalThis.db = await globalThis.probe.Tab.open(...names));
    await this.run(open, [name, preset]);
    this.#opened = [name, preset];
  }

  async reload() {
    await this.page.reload();
    await this.load();
    await this.open(...this.#opened);
  }

  async close() {
    await this.page.close();
    assert.deepEqual(this.#faults, []);
  }

  call(method, ...values) {
    return this.run(([method, values]) => globalThis.db[method](...values), [method, values]);
  }

  async json(method, ...values) {
    return JSON.parse(await this.call(method, ...values));
  }

  step(step) {
    return this.call("step", JSON.stringify({ in: "items", ...step }));
  }

  /** Starts a call, and returns once the tab's thread is stuck in the middle of it. */
  async freezeMidway(method, ...values) {
    await this.run(() => {
      globalThis.midway = () => {
        globalThis.midway = () => {};
        const request = new XMLHttpRequest();
        request.open("GET", "/freeze", false);
        request.send();
      };
    });
    const frozen = new Promise((resolve) => (this.#site.onFrozen = resolve));
    const outcome = this.call(method, ...values);
    const response = await Promise.race([frozen, outcome]);
    return {
      thaw() {
        response.end();
        return outcome;
      },
    };
  }

  /** Makes an empty IndexedDB database, as another program would. */
  create(name, version) {
    const create = (identity) =>
      new Promise((done) => {
        indexedDB.open(...identity).onsuccess = (event) => done(event.target.result.close());
      });
    return this.run(create, [name, version]);
  }

  /** The values in each object store. */
  stores() {
    return this.tamper({});
  }

  /** Puts values by store and key, and gives what the stores then hold. */
  tamper(puts) {
    const tamper = async ([name, puts]) => {
      const result = (request) =>
        new Promise((done) => (request.onsuccess = () => done(request.result)));
      const database = await result(indexedDB.open(name));
      const transaction = database.transaction(database.objectStoreNames, "readwrite");
      const stores = {};
      for (const name of database.objectStoreNames) {
        const store = transaction.objectStore(name);
        for (const [key, value] of Object.entries(puts[name] ?? {})) store.put(value, Number(key));
        stores[name] = await result(store.getAll());
      }
      await new Promise((done) => (transaction.oncomplete = done));
      database.close();
      return stores;
    };
    return this.run(tamper, [this.#opened[0], puts]);
  }
}
