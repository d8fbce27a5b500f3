import type { Doc } from "./types.js";

export type Diff =
  | { op: "reset"; rows: Doc[]; ids?: unknown[] }
  | { op: "insert" | "update" | "remove"; index: number; row: Doc; id?: unknown }
  | { op: "move"; from: number; to: number };

/** Applies diffs in place, to a list that holds `item` of each row. */
export function applyDiffs<I>(list: I[], diffs: Diff[], item: (row: Doc, id: unknown) => I): void {
  for (const diff of diffs) {
    switch (diff.op) {
      case "reset":
        list.length = 0;
        for (const [at, row] of diff.rows.entries()) list.push(item(row, diff.ids?.[at]));
        break;
      case "insert":
        list.splice(diff.index, 0, item(diff.row, diff.id));
        break;
      case "update":
        list[diff.index] = item(diff.row, diff.id);
        break;
      case "remove":
        list.splice(diff.index, 1);
        break;
      case "move":
        list.splice(diff.to, 0, ...list.splice(diff.from, 1));
    }
  }
}
