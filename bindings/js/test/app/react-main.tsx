import { StrictMode, useState } from "react";
import { createRoot } from "react-dom/client";
import { useCount, useLive, useStatus } from "rilldb/react";
import { add, clash, db, ranking, todos, vote } from "./db";

function List({ least }: { least: number }) {
  const { rows } = useLive(todos, ranking(least));
  return rows.map((todo) => (
    <li key={todos.keyOf(todo)} onClick={() => vote(todo)}>
      {todo.title} {todo.votes}
    </li>
  ));
}

function App() {
  const [least, setLeast] = useState(1);
  const [isShown, show] = useState(true);
  const { count } = useCount(todos);
  const { state, pending } = useStatus(db);
  return (
    <>
      <p>{`${state}, ${pending} pending, ${count} in all`}</p>
      <button onClick={add}>Add</button>
      <button onClick={clash}>Clash</button>
      <button onClick={() => setLeast(0)}>All</button>
      <button onClick={() => show(false)}>Hide</button>
      <ul>{isShown && <List least={least} />}</ul>
    </>
  );
}

createRoot(document.querySelector("main")!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
