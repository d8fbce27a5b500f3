export type { Collection } from "./collection.js";
export { type Database, type Options, connect } from "./database.js";
export { RilldbError } from "./error.js";
export { parse, stringify } from "./json.js";
export type { Status } from "./link.js";
export type { Count, Rows } from "./live.js";
export type { Store } from "./store.js";
export type {
  Doc,
  Filter,
  NewRow,
  Query,
  Summary,
  Target,
  Update,
  UpdateOptions,
  WriteOptions,
} from "./types.js";
