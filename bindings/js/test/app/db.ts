import { type RilldbError, connect } from "rilldb";

export interface Todo {
  id: number;
  title: string;
  votes: number;
}

const url = new URLSearchParams(location.search).get("server") ?? "";
export const db = connect({ url, offline: "queue" });
export const todos = db.collection<Todo>("todos");

export const ranking = (least: number) => ({
  filter: { votes: { $gte: least } },
  sort: "-votes,title",
  debounce: 60_000,
});

export const vote = (todo: Todo) => todos.update(todo, { $inc: { votes: 1 } });
export const add = () => todos.insert({ title: "New", votes: 1 });

/** A row that the list leaves out has this id. */
export const clash = () =>
  todos
    .insert({ id: 3, title: "Clash", votes: 9 })
    .catch((error: RilldbError) => (document.title = error.kind));
