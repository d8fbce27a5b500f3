import { invoke } from "@tauri-apps/api/core";
import { listen } from "@tauri-apps/api/event";
import { useEffect, useState } from "react";
import { useLive } from "rilldb/react";
import { type Task, tasks } from "./db";

export function Editor() {
  const { rows, error } = useLive(tasks, { sort: "done,-votes,title" });
  const [trouble, setTrouble] = useState<string | null>(null);
  const [path, setPath] = useState("");

  useEffect(() => {
    void invoke<string>("file_path").then(setPath);
    const listening = listen<string | null>("trouble", ({ payload }) => setTrouble(payload));
    return () => void listening.then((stop) => stop());
  }, []);

  /** A write shows at once. If it is refused, it is taken back and this says why. */
  function report(write: Promise<unknown>) {
    write.catch((error: Error) => setTrouble(error.message));
  }

  function add(form: FormData) {
    const title = String(form.get("title")).trim();
    if (title) report(tasks.insert({ title, done: false, votes: 0 }));
  }

  return (
    <>
      <h1>Tasks</h1>
      <form action={add}>
        <input name="title" aria-label="New task" placeholder="What needs doing?" autoFocus />
        <button>Add</button>
      </form>
      <ul className="tasks">
        {rows.map((task) => (
          <Row key={tasks.keyOf(task)} task={task} report={report} />
        ))}
      </ul>
      {(error || trouble) && <p role="alert">{error?.message ?? trouble}</p>}
      <footer>
        Edit <code>{path}</code>, and both windows follow.
      </footer>
    </>
  );
}

function Row({ task, report }: { task: Task; report(write: Promise<unknown>): void }) {
  const toggle = () => report(tasks.update(task, { done: !task.done }));
  const vote = () => report(tasks.update(task, { $inc: { votes: 1 } }));
  const remove = () => report(tasks.remove(task));
  // People edit the file, so a field may be missing or of another type.
  const title = String(task.title);
  return (
    <li className={task.done ? "done" : undefined}>
      <label>
        <input type="checkbox" checked={Boolean(task.done)} onChange={toggle} />
        <span>{title}</span>
      </label>
      <button className="vote" aria-label={`Vote for ${title}`} onClick={vote}>
        ▲ {Number(task.votes) || 0}
      </button>
      <button className="remove" aria-label={`Remove ${title}`} onClick={remove}>
        ×
      </button>
    </li>
  );
}
