import { useCount, useLive } from "rilldb/react";
import { tasks } from "./db";

export function Board() {
  const filter = { done: { $ne: true } };
  const { rows } = useLive(tasks, { filter, sort: "-votes,title", limit: 5 });
  const done = useCount(tasks, { filter: { done: true } }).count;
  const all = useCount(tasks).count;
  const most = Number(rows[0]?.votes) || 1;
  return (
    <>
      <h1>
        Board <small>read only</small>
      </h1>
      <section>
        <p className="score">
          <strong>{done}</strong> of {all} done
        </p>
        <progress aria-label="Done" value={done} max={all || 1} />
      </section>
      <section>
        <h2>Most wanted</h2>
        <ol className="ranking">
          {rows.map((task) => (
            <li key={tasks.keyOf(task)}>
              <span>{String(task.title)}</span>
              <b>{Number(task.votes) || 0}</b>
              <progress aria-hidden value={Number(task.votes) || 0} max={most} />
            </li>
          ))}
        </ol>
      </section>
    </>
  );
}
