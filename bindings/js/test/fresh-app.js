// A Vite app in a new folder, with the package installed from what `npm pack` makes.

import { execFileSync } from "node:child_process";
import { cpSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

const ADDRESS = { host: "127.0.0.1", port: 0 };

function npm(cwd, ...args) {
  execFileSync("npm", ["--loglevel=error", ...args], { cwd, stdio: ["ignore", 2, 2] });
}

export class FreshApp {
  root = mkdtempSync(join(tmpdir(), "rilldb-app-"));

  /** Takes files, and the contents of folders, by their paths in `test/`. */
  constructor(...sources) {
    process.on("exit", () => rmSync(this.root, { recursive: true }));
    for (const source of sources) {
      const [, ...file] = source.split("/");
      cpSync(join(import.meta.dirname, source), join(this.root, ...file), { recursive: true });
    }
    npm(
      join(import.meta.dirname, ".."),
      "pack",
      "--ignore-scripts",
      "--pack-destination",
      this.root,
    );
    this.install(`./${readdirSync(this.root).find((name) => name.endsWith(".tgz"))}`);
  }

  install(...packages) {
    npm(this.root, "install", "--prefer-offline", "--no-audit", "--no-fund", ...packages);
  }

  checkTypes() {
    npm(this.root, "exec", "tsc");
  }

  async #vite(mode, command, config) {
    const vite = await import(
      pathToFileURL(join(this.root, "node_modules/vite/dist/node/index.js"))
    );
    process.env.NODE_ENV = mode;
    const common = { root: this.root, logLevel: "warn", server: ADDRESS, preview: ADDRESS };
    return vite[command]({ ...common, ...config });
  }

  build(config) {
    return this.#vite("production", "build", config);
  }

  /** Serves the built app, or another folder, until the test ends. Gives the URL. */
  async preview(t, outDir) {
    return this.#serve(t, await this.#vite("production", "preview", { build: { outDir } }));
  }

  async production(t) {
    await this.build();
    return this.preview(t);
  }

  async development(t) {
    const server = await this.#vite("development", "createServer");
    return this.#serve(t, await server.listen());
  }

  #serve(t, server) {
    t.after(() => server.close());
    return server.resolvedUrls.local[0];
  }
}
