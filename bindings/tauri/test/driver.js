// Starts a Tauri app on the X display at hand, and drives its windows through WebKitWebDriver.

import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { eventually } from "../../../tests/browser/support.js";

const TARGET = resolve(process.env.CARGO_TARGET_DIR ?? join(import.meta.dirname, "../target"));

async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await new Promise((closed) => server.close(closed));
  return port;
}

function isListening(port) {
  const socket = connect(port, "127.0.0.1");
  return once(socket, "connect")
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export class App {
  /** For the app's files. It is removed by `stop`. */
  folder = mkdtempSync(join(tmpdir(), "rilldb-tauri-"));
  stderr = "";
  #app;
  /** Completes once the webview's processes, which share the app's stderr, have ended too. */
  #gone;
  #driver;
  #url;
  #handles = new Map();

  async start(binary, ...args) {
    const inspector = await freePort();
    const env = {
      ...process.env,
      NO_AT_BRIDGE: "1",
      TAURI_WEBVIEW_AUTOMATION: "true",
      WEBKIT_INSPECTOR_SERVER: `127.0.0.1:${inspector}`,
      XDG_CACHE_HOME: join(this.folder, "cache"),
      XDG_DATA_HOME: join(this.folder, "data"),
    };
    // The driver does not start the app, since it would then kill it when its last window closes.
    this.#app = spawn(join(TARGET, "debug", binary), args, { env, stdio: ["ignore", 2, "pipe"] });
    this.#gone = once(this.#app, "close");
    this.#app.stderr.on("data", (text) => (this.stderr += text));
    await eventually(async () => (await isListening(inspector)) || this.stderr, true);

    const port = await freePort();
    const flags = [`--port=${port}`, "--host=127.0.0.1", `--target=127.0.0.1:${inspector}`];
    this.#driver = spawn("WebKitWebDriver", flags, { stdio: "ignore" });
    await eventually(() => isListening(port), true);
    this.#url = `http://127.0.0.1:${port}/session`;
    const capabilities = { alwaysMatch: { timeouts: { script: 300_000 } } };
    const { sessionId } = await this.command("POST", "", { capabilities });
    this.#url += `/${sessionId}`;
  }

  /** `null` while the app runs. */
  get exitCode() {
    return this.#app.exitCode ?? this.#app.signalCode;
  }

  async stop() {
    this.#driver?.kill();
    this.#app?.kill();
    await this.#gone;
    rmSync(this.folder, { recursive: true });
  }

  async command(method, path, body) {
    const response = await fetch(this.#url + path, { method, body: JSON.stringify(body) });
    const { value } = await response.json();
    if (!response.ok) {
      const app = `The app's exit code is ${this.exitCode}, and its stderr: ${this.stderr}`;
      throw new Error(`${path}: ${value.error}: ${value.message}\n${app}`);
    }
    return value;
  }

  /** Directs the commands that follow to the window with this label, once it has a page. */
  async switchTo(label) {
    await eventually(() => this.#findWindow(label), true);
    await this.command("POST", "/window", { handle: this.#handles.get(label) });
  }

  async #findWindow(label) {
    if (this.#handles.has(label)) return true;
    const script = `return location.protocol === "tauri:" && document.readyState === "complete"
      && __TAURI_INTERNALS__.metadata.currentWindow.label`;
    for (const handle of await this.command("GET", "/window/handles")) {
      await this.command("POST", "/window", { handle });
      this.#handles.set(await this.command("POST", "/execute/sync", { script, args: [] }), handle);
    }
    return this.#handles.has(label);
  }

  /** Runs a function in a window. It sees nothing of its surroundings here. */
  async run(label, work, ...args) {
    await this.switchTo(label);
    const script = `const done = arguments[1];
      (async () => (${work})(...arguments[0]))().then(
        (value) => done({ value }),
        (error) => done({ error: [error, error?.stack].join("\\n") }),
      );`;
    const { value, error } = await this.command("POST", "/execute/async", { script, args: [args] });
    if (error) throw new Error(`in ${label}: ${error}`);
    return value;
  }

  /** Has the window manager close a window, as its button does. */
  closeWindow(title) {
    const windows = execFileSync("wmctrl", ["-lp"], { encoding: "utf8" }).split("\n");
    const [id] = windows
      .map((line) => line.split(/ +/))
      .find(([, , pid, , name]) => Number(pid) === this.#app.pid && name === title);
    execFileSync("wmctrl", ["-i", "-c", id]);
  }

  async #element(label, selector) {
    await this.switchTo(label);
    const found = await this.command("POST", "/element", {
      using: "css selector",
      value: selector,
    });
    return `/element/${Object.values(found)[0]}`;
  }

  async click(label, selector) {
    await this.command("POST", `${await this.#element(label, selector)}/click`, {});
  }

  async type(label, selector, text) {
    await this.command("POST", `${await this.#element(label, selector)}/value`, { text });
  }
}
