// Only compiled: what the installed package's types allow, and what they refuse.

import * as react from "rilldb/react";
import * as svelte from "rilldb/svelte";
import * as vue from "rilldb/vue";
import { type Todo, db, todos } from "./db";

export const lists: (readonly Todo[])[] = [
  react.useLive(todos, { filter: { votes: { $gt: 1 }, $or: [{ title: "a" }] } }).rows,
  vue.useLive(todos, () => ({ filter: { title: "a" } })).rows.value,
  svelte.useLive(todos, () => ({ sort: "title" })).rows,
  await todos.find(),
  [await todos.insert({ title: "a", votes: 0 }), await todos.update(1, { title: "b" })],
];
export const groups: { n: number }[] = await todos.find<{ n: number }>({ group: { count: "n" } });

const untyped = db.collection("any");
await untyped.update(await untyped.insert({ a: 1 }), { $set: { "b.c": 2 } });
await untyped.updateMany({ a: 1 }, { b: { c: null } });

const notes = db.collection<{ _id: string; tags: string[]; meta: { a: 1; b: 2 } }>("notes");
await notes.updateMany({ tags: "a", "meta.a": 1 }, { $push: { tags: "b" } });
await notes.update("id", { meta: { a: 1 } });

// @ts-expect-error A field is missing.
await todos.insert({ title: "a" });
// @ts-expect-error A value has another type.
await todos.update(1, { votes: "many" });
// @ts-expect-error A field is misspelt.
await todos.update(1, { $set: { titel: "a" } });
// @ts-expect-error So is this one.
react.useLive(todos, { filter: { vote: 1 } });
// @ts-expect-error The array is shared.
svelte.useLive(todos).rows.sort();
// @ts-expect-error A row has only its fields.
export const missing = vue.useLive(todos).rows.value[0].done;
