// Each store writes its files, we change them, and the store must find our changes and go on.
// `.ci/stores` runs this. The argument is a folder with more files that these stores once wrote.

const assert = require("node:assert/strict");
const { execFileSync, spawnSync } = require("node:child_process");
const fs = require("node:fs");
const os = require("node:os");
const path = require("node:path");
const { test } = require("node:test");

const stores = require("./owners.cjs");

/** @typedef {import("./owners.cjs").Row} Row */

const RILLDB = /** @type {string} */ (process.env.RILLDB);
const samples = path.resolve(process.argv[2]);
const skip = !fs.existsSync(samples) && `${samples} is not there`;

const FIRST = [
  { name: "ann", age: 31 },
  { name: "cy", age: 50 },
];

/** A folder for one test, perhaps with a store's sample in it. */
class Folder {
  /** @param {import("node:test").TestContext} context @param {string} [sample] */
  constructor(context, sample) {
    this.cwd = fs.mkdtempSync(path.join(os.tmpdir(), "rilldb-stores-"));
    context.after(() => fs.rmSync(this.cwd, { recursive: true }));
    if (!sample) return;
    fs.cpSync(path.join(samples, sample), this.cwd, { recursive: true });
    execFileSync("chmod", ["-R", "u+w", this.cwd]);
  }

  /** @param {string[]} words */
  rilldb(...words) {
    return execFileSync(RILLDB, words, { cwd: this.cwd, encoding: "utf8", stdio: "pipe" });
  }

  /** @param {string[]} at @returns {Row[]} */
  rows(at) {
    const lines = this.rilldb("find", ...at).split("\n");
    return lines.filter(Boolean).map((line) => JSON.parse(line));
  }

  /** @param {string} store @param {Row[]} rows @returns {Row[]} */
  owner(store, rows) {
    const words = [path.join(__dirname, "owners.cjs"), store, JSON.stringify(rows)];
    return JSON.parse(execFileSync(process.execPath, words, { cwd: this.cwd, encoding: "utf8" }));
  }
}

/** @type {(rows: Row[]) => string[]} */
const people = (rows) => rows.map(({ name, age }) => `${name} ${age}`).sort();

/** @type {(folder: Folder, name: string) => void} */
function takeTurns(folder, name) {
  const { at, id, hasDates, refused = [] } = stores[name];
  for (const doc of refused) {
    const words = ["insert", ...at, "--doc", JSON.stringify(doc)];
    assert.equal(spawnSync(RILLDB, words, { cwd: folder.cwd }).status, 1, JSON.stringify(doc));
  }
  const born = hasDates ? { $date: "2020-01-01T00:00:00Z" } : undefined;
  folder.rilldb("insert", ...at, "--doc", JSON.stringify({ name: "zoë", age: 7, born }));
  folder.rilldb("update", ...at, "--filter", '{"name":"cy"}', "--update", '{"$set":{"age":5}}');
  folder.rilldb("remove", ...at, "--filter", '{"name":"ann"}');

  const all = folder.owner(name, [{ name: "eve", age: 6 }]);
  assert.deepEqual(people(all), ["cy 5", "eve 6", "zoë 7"]);
  const ids = all.map((row) => row[id]);
  assert.equal(new Set(ids).size, 3, `${ids}`);
  assert.equal(new Set(ids.map((id) => typeof id)).size, 1, `${ids}`);
  assert.deepEqual(people(folder.rows(at)), people(all));
}

for (const name of Object.keys(stores)) {
  test(`${name} goes on with a file that we changed`, (context) => {
    const folder = new Folder(context);
    folder.owner(name, FIRST);
    takeTurns(folder, name);
  });
  if (name === "lokijs" || name === "tinydb") continue;
  test(`${name} goes on with its sample`, { skip }, (context) => {
    takeTurns(new Folder(context, name), name);
  });
}

for (const [name, file] of [
  ["db-json", "db.json"],
  ["lokijs", "db.json"],
  ["pocketdb", "db/users.db"],
]) {
  test(`${name} goes on with an export`, (context) => {
    const folder = new Folder(context);
    const users = [
      { id: 1, ...FIRST[0], tags: ["a"], note: null },
      { id: 2, ...FIRST[1] },
    ];
    fs.mkdirSync(path.join(folder.cwd, "db"));
    fs.writeFileSync(path.join(folder.cwd, "ours.json"), JSON.stringify({ users }));
    folder.rilldb("export", "ours.json", file, "--format", name);
    const all = folder.owner(name, [{ name: "eve", age: 6 }]);
    assert.deepEqual(people(all), ["ann 31", "cy 50", "eve 6"]);
  });
}

// No registry has these, so only we can read their samples.
for (const [name, ...at] of [
  ["0db", "db.json", "users"],
  ["dbil", "users.json"],
  ["moonlifedb", "db/", "users"],
  ["prsm-db", "db/", "users"],
]) {
  test(`the sample of ${name} opens`, { skip }, (context) => {
    assert.deepEqual(people(new Folder(context, name).rows(at)), people(FIRST));
  });
}

for (const [name, source] of [
  ["db-json", "db.json"],
  ["jsldb", "app.db.json"],
  ["sencillodb", "db.json"],
  ["sencillodb-0.1.4", "db.json"],
  ["sencillodb-folder", "db"],
  ["sencillodb-gzip", "db.json.gz"],
  ["sencillodb-log", "db.json"],
  ["sencillodb-shards", "db"],
]) {
  test(`the sample of ${name} is imported`, { skip }, (context) => {
    const folder = new Folder(context, name);
    folder.rilldb("import", "ours.json", source);
    assert.deepEqual(people(folder.rows(["ours.json", "users"])), people(FIRST));
  });
}
