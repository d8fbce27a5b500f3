import { connect } from "rilldb/tauri";

export interface Task {
  id: number;
  title: string;
  done: boolean;
  votes: number;
}

export const db = connect({ database: "tasks" });
export const tasks = db.collection<Task>("tasks");
