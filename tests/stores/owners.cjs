// Each store as its users drive it. `node owners.cjs NAME ROWS` opens the store's files in the
// current folder, adds the rows, and prints all that it then holds. It is a process of its own
// because several stores save only after they have returned.

const assert = require("node:assert/strict");
const { execFileSync } = require("node:child_process");
const fs = require("node:fs");
const path = require("node:path");
const { promisify } = require("node:util");

/**
 * @typedef {Record<string, any>} Row
 * @typedef {object} Store
 * @property {string[]} at What names its rows on our command line.
 * @property {string} id The field in which it wants a distinct id.
 * @property {(rows: Row[]) => Promise<Row[]>} add Adds the rows, and gives all.
 * @property {boolean} [hasDates] Whether a date must come back as a `Date`.
 * @property {Row[]} [refused] What we must not write into its file.
 */

/** @type {(file: string, otherwise: any) => any} */
const json = (file, otherwise) =>
  fs.existsSync(file) ? JSON.parse(fs.readFileSync(file, "utf8")) : otherwise;

/** @type {(name: string) => Promise<any>} */
const importModule = (name) => import(require.resolve(name));

/** Camo and follicle are models on top of NeDB. @type {(Base: any, rows: Row[]) => Promise<Row[]>} */
async function addToModel(Base, rows) {
  class User extends Base {
    constructor() {
      super();
      this.schema({
        name: { type: String, unique: true },
        age: Number,
        tags: [String],
        born: Date,
      });
    }
    static collectionName() {
      return "users";
    }
  }
  for (const row of rows) await User.create(row).save();
  const users = await User.find({});
  return users.map(({ _id, name, age, born }) => ({ _id, name, age, born }));
}

const NOT_FOR_NEDB = [{ name: "ann" }, { name: "x", "a.b": 1 }, { name: "x", a: { $ref: 1 } }];

/** @type {Record<string, Store>} */
const stores = {
  "bad.db": {
    at: ["db.json", "users"],
    id: "$id",
    async add(rows) {
      const users = (await require("bad.db")("./db.json"))("users");
      for (const row of rows) await users.create(row);
      return users.read();
    },
  },
  camo: {
    at: ["db/", "users"],
    id: "_id",
    hasDates: true,
    refused: NOT_FOR_NEDB,
    async add(rows) {
      const camo = require("camo");
      await camo.connect("nedb://db");
      return addToModel(camo.Document, rows);
    },
  },
  "datastore.js": {
    at: ["db/", "users"],
    id: "id",
    async add(rows) {
      const Store = require("datastore.js");
      const users = new Store({ path: "db", dumpDelay: 0 }).getCollection("users");
      for (const row of rows) users.upsert(row);
      return users.find().map((/** @type {Row} */ row) => users.findOne(row.id));
    },
  },
  "db-json": {
    at: ["db.json", "/tables/0/entries"],
    id: "id",
    refused: [{ name: "ann", age: 1 }, { name: "x" }, { name: "x", age: -1 }, { name: 1, age: 1 }],
    async add(rows) {
      const fields = [
        { name: "id", type: "id", unique: true, generated: true },
        { name: "name", type: "string", unique: true },
        { name: "age", type: "integer", minValue: 0 },
      ];
      const empty = { name: "app", version: "1", tables: [{ name: "users", fields }] };
      const db = new (require("db-json").Database)(json("db.json", empty));
      for (const row of rows) db.query(["insert", "users", row]);
      fs.writeFileSync("db.json", JSON.stringify(db, null, 2));
      return db.query(["select", "users", "*"]);
    },
  },
  follicle: {
    at: ["db/", "users"],
    id: "_id",
    hasDates: true,
    refused: NOT_FOR_NEDB,
    async add(rows) {
      const { Document } = await require("follicle/build/lib/connect").connect("nedb://db");
      return addToModel(Document, rows);
    },
  },
  inlinedb: {
    at: ["db/", "users"],
    id: "$idbID",
    async add(rows) {
      const users = new (require("inlinedb"))("db").createTable("users");
      if (rows.length > 0) await users.insert(...rows).save();
      const ids = (await users.query()).map((/** @type {Row} */ row) => row.$idbID);
      return users.query(ids); // Through its index.
    },
  },
  jsldb: {
    at: ["app.db.json", "/tables/users"],
    id: "_id",
    async add(rows) {
      const schema = { users: { name: { type: "string" }, age: { type: "number" } } };
      const db = require("jsldb").connect(path.relative(__dirname, "app"), schema);
      for (const row of rows) db.insert("users", row, assert.ifError);
      db.saveSync();
      const all = Object.values(db.getAllEntries("users"));
      return all.map((row) => db.findById("users", row._id, assert.ifError));
    },
  },
  "leaf-db": {
    at: ["users.jsonl"],
    id: "_id",
    refused: [{ name: "x", __deleted: false }, { $a: 1 }],
    async add(rows) {
      // On opening, it drops its removals from the file but not the rows, which then come back.
      const text = fs.existsSync("users.jsonl") ? fs.readFileSync("users.jsonl", "utf8") : "";
      const removals = text.match(/^.*"__deleted":true.*\n/gm) ?? [];
      const db = new (await importModule("leaf-db")).default();
      const Storage = (await importModule("leaf-db/storage")).default;
      assert.deepEqual(await db.open(new Storage({ dir: ".", name: "users" })), []);
      for (const row of rows) await db.insert(row);
      await db.delete((await db.insert({}))._id);
      await db.close();
      fs.appendFileSync("users.jsonl", removals.join(""));
      return db.docs;
    },
  },
  lokijs: {
    at: ["db.json", "/collections/0/data"],
    id: "$loki",
    refused: [{ name: "ann" }, { name: "x", $loki: 1 }],
    async add(rows) {
      const db = new (require("lokijs"))("db.json");
      await promisify(db.loadDatabase).call(db, {});
      const users =
        db.getCollection("users") ??
        db.addCollection("users", { unique: ["name"], indices: ["age"] });
      for (const row of rows) users.insert(row);
      for (const row of users.find()) {
        assert.equal(users.get(row.$loki), row);
        assert.deepEqual(users.find({ age: row.age }), [row]);
        users.update(row);
      }
      await promisify(db.saveDatabase).call(db);
      return users.find();
    },
  },
  lowdb: {
    at: ["db.json", "users"],
    id: "id",
    async add(rows) {
      const db = await (await importModule("lowdb/node")).JSONFilePreset("db.json", { users: [] });
      for (const row of rows)
        db.data.users.push({ id: (db.data.users.at(-1)?.id ?? 0) + 1, ...row });
      await db.write();
      return db.data.users;
    },
  },
  marsdb: {
    at: ["users.json"],
    id: "_id",
    hasDates: true,
    async add(rows) {
      const { Collection, EJSON } = require("marsdb");
      const users = new Collection("users");
      await users.insertAll([...EJSON.fromJSONValue(json("users.json", [])), ...rows]);
      const all = await users.find({});
      fs.writeFileSync("users.json", EJSON.stringify(all));
      return all;
    },
  },
  minivium: {
    at: ["db/", "users"],
    id: "id",
    async add(rows) {
      const { minivium, SchemaRegistry } = require("minivium");
      const schemaRegistry = new SchemaRegistry({ collections: [{ name: "users", columns: [] }] });
      fs.mkdirSync("db", { recursive: true });
      const db = minivium({ dataDir: path.resolve("db"), schemaRegistry });
      db.init();
      for (const row of rows) db.query.insert("users", row);
      return db.query.select("users");
    },
  },
  nedb: {
    at: ["users.db"],
    id: "_id",
    hasDates: true,
    refused: NOT_FOR_NEDB,
    async add(rows) {
      const db = new (require("nedb"))({ filename: "users.db" });
      await promisify(db.loadDatabase).call(db);
      await promisify(db.ensureIndex).call(db, { fieldName: "name", unique: true });
      await promisify(db.insert).call(db, rows);
      return db.getAllData();
    },
  },
  "node-json-db": {
    at: ["db.json", "users"],
    id: "name",
    async add(rows) {
      const { Config, JsonDB } = require("node-json-db");
      const db = new JsonDB(new Config("db", true));
      for (const row of rows) await db.push(`/users/${row.name}`, row);
      return Object.values(await db.getData("/users"));
    },
  },
  pocketdb: {
    at: ["db/", "users"],
    id: "id",
    async add(rows) {
      const { Collection, PocketDB } = require("pocketdb");
      // It saves as it opens, and that save would race with the next.
      const atomic = require("atomic-write");
      atomic.writeFile = (/** @type {string} */ to, /** @type {string} */ text) =>
        fs.writeFileSync(to, text);
      const users = new Collection(new PocketDB("db"), "users");
      await users.insert(rows);
      return users.find();
    },
  },
  tinydb: {
    at: ["db.json", "_default"],
    id: "id",
    refused: [{ _id: "x" }],
    async add(rows) {
      const script = path.join(__dirname, "tiny.py");
      const escaped = rows.map((row) => ({ ...row, town: "Zürich" }));
      return JSON.parse(execFileSync("python3", [script, JSON.stringify(escaped)]).toString());
    },
  },
};

module.exports = stores;

if (require.main === module) {
  const store = stores[process.argv[2]];
  const rows = JSON.parse(process.argv[3]);
  if (store.hasDates) for (const row of rows) row.born = new Date(1000);
  store.add(rows).then((all) => {
    if (store.hasDates) for (const row of all) assert(row.born instanceof Date, row.name);
    console.log(JSON.stringify(all));
  });
}
