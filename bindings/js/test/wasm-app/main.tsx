import { StrictMode } from "react";
import { createRoot } from "react-dom/client";
import type { RilldbError } from "rilldb";
import { useLive, useStatus } from "rilldb/react";
import { open } from "rilldb/wasm";

interface Todo {
  id: number;
  title: string;
  votes: number;
}

const defaults = { todos: [{ id: 1, title: "Tidy", votes: 2 }] };
const db = await open("todos", { defaults });
const todos = db.collection<Todo>("todos");

const add = () => todos.insert({ title: "New", votes: 1 });
const clash = () =>
  todos.update(1, { id: 7, votes: 9 }).catch((error: RilldbError) => (document.title = error.kind));
/** Leaves at the first moment at which the write is promised to last. */
const addAndReload = () => todos.insert({ title: "Last", votes: 0 }).then(() => location.reload());

function App() {
  const { rows } = useLive(todos, { sort: "-votes,title" });
  const { state, pending } = useStatus(db);
  return (
    <>
      <p>{`${state}, ${pending} pending`}</p>
      <button onClick={add}>Add</button>
      <button onClick={clash}>Clash</button>
      <button onClick={addAndReload}>Reload</button>
      <ul>
        {rows.map((todo) => (
          <li key={todos.keyOf(todo)} onClick={() => todos.update(todo, { $inc: { votes: 1 } })}>
            {todo.title} {todo.votes}
          </li>
        ))}
      </ul>
    </>
  );
}

createRoot(document.querySelector("main")!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
