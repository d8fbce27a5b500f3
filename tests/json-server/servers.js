// json-server and rilldb side by side on loopback, each with a copy of one file.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";

import jsonServer from "json-server";

/**
 * Starts both, until the test ends.
 * @param {import("node:test").TestContext} test
 * @param {object} data
 * @returns {Promise<{theirs: string, ours: string, files: () => Promise<object[]>}>}
 */
export async function start(test, data) {
  const folder = await mkdtemp(join(tmpdir(), "rilldb-"));
  const paths = ["theirs.json", "ours.json"].map((name) => join(folder, name));
  for (const path of paths) await writeFile(path, JSON.stringify(data, null, 2));

  const app = jsonServer.create();
  app.use(jsonServer.defaults({ logger: false, bodyParser: true }), jsonServer.router(paths[0]));
  const real = app.listen(0, "127.0.0.1");
  await once(real, "listening");

  const flags = ["--json-server", "--port", "0"];
  const child = spawn(process.env.RILLDB ?? "rilldb", ["serve", paths[1], ...flags], {
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  test.after(async () => {
    real.close().closeAllConnections();
    child.kill();
    await exited;
    await rm(folder, { recursive: true });
  });
  const [ours] = await Promise.race([
    once(createInterface(child.stdout), "line"),
    exited.then(() => Promise.reject(new Error("rilldb did not start"))),
  ]);

  async function files() {
    await fetch(`${ours}/save`, { method: "POST" });
    return Promise.all(paths.map(async (path) => JSON.parse(await readFile(path, "utf8"))));
  }
  return { theirs: `http://127.0.0.1:${real.address().port}`, ours, files };
}
