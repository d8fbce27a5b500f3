// Opens rows.json as a grouped view, replays writes.json, and prints the times and the last result.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import perspective from "@perspective-dev/client";

const [folder, opens] = process.argv.slice(2);
const GROUPED = {
  group_by: ["route"],
  columns: ["id", "ms"],
  aggregates: { id: "count", ms: "sum" },
};

/** @param {number[]} times */
const median = (times) => times.sort((a, b) => a - b)[Math.floor(times.length / 2)];

/** From the file to the first result, with the milliseconds of each half. */
async function open() {
  const start = performance.now();
  const text = readFileSync(join(folder, "rows.json"), "utf8");
  const table = await perspective.table(text, { format: "json", index: "id" });
  const loaded = performance.now();
  const view = await table.view(GROUPED);
  await view.to_columns();
  return { table, view, load: loaded - start, group: performance.now() - loaded };
}

const opened = [];
for (let round = 0; round < Number(opens); round++) {
  await opened.at(-1)?.view.delete();
  await opened.at(-1)?.table.delete();
  opened.push(await open());
}
const { table, view } = opened[opened.length - 1];

let told = () => {};
await view.on_update(() => told());

/**
 * The mean microseconds from a write until the subscriber has been told of it. Reading the new
 * result would be another call, which is left out in Perspective's favour.
 * @param {object[]} writes
 */
async function replay(writes) {
  const start = performance.now();
  for (const write of writes) {
    const update = new Promise((resolve) => (told = () => resolve(null)));
    await table.update([write]);
    await update;
  }
  return ((performance.now() - start) * 1000) / writes.length;
}

const writes = JSON.parse(readFileSync(join(folder, "writes.json"), "utf8"));
await replay(writes.slice(0, writes.length / 10));
const write = await replay(writes.slice(writes.length / 10));

// The first row is the grand total.
const [, ...groups] = await view.to_json();
const { dependencies } = JSON.parse(readFileSync(new URL("package.json", import.meta.url), "utf8"));
console.log(
  JSON.stringify({
    version: dependencies["@perspective-dev/client"],
    load: median(opened.map(({ load }) => load)),
    group: median(opened.map(({ group }) => group)),
    write,
    rows: groups.map((row) => ({ _id: row.__ROW_PATH__[0], n: row.id, total: row.ms })),
  }),
);
