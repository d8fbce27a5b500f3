export type Doc = Record<string, unknown>;

export type State = "connecting" | "open" | "offline" | "unauthorized" | "closed";

type Paths<V = unknown> = { [path: `${string}.${string}`]: V };
type Operators = { [operator: `$${string}`]: unknown };
type Item<V> = V extends readonly (infer I)[] ? I : never;
type Fields<T, V> = { [K in keyof T]?: V } & Paths<V>;
type IdField = "_id" | "id" | "$id" | "$idbID";

export type Filter<T> = {
  [K in keyof T]?: T[K] | Item<T[K]> | Operators | null;
} & Paths &
  Operators;

export interface Query<T = Doc> {
  filter?: Filter<T>;
  join?: Doc | Doc[];
  unwind?: string | string[];
  group?: Doc;
  having?: Doc;
  /** As in `-priority,title`. */
  sort?: string;
  skip?: number;
  limit?: number;
  project?: Doc;
  collation?: string;
  /** Paces other people's changes, in milliseconds. */
  debounce?: number;
}

/** A row that need not have its id yet. */
export type NewRow<T> = { [K in keyof T as Exclude<K, IdField>]: T[K] } & Partial<T>;

/** A merge patch: objects are merged, and `null` removes a field. */
export type Patch<T> = {
  [K in keyof T]?: (T[K] extends readonly unknown[] ? T[K] : Patch<T[K]>) | null;
};

export interface UpdateOperators<T> {
  $set?: Partial<T> & Paths;
  $setOnInsert?: Partial<T> & Paths;
  $unset?: Fields<T, unknown>;
  $inc?: Fields<T, number | bigint>;
  $mul?: Fields<T, number | bigint>;
  $min?: Partial<T> & Paths;
  $max?: Partial<T> & Paths;
  $rename?: Fields<T, string>;
  $currentDate?: Fields<T, unknown>;
  $push?: { [K in keyof T]?: Item<T[K]> | Operators } & Paths;
  $addToSet?: { [K in keyof T]?: Item<T[K]> | Operators } & Paths;
  $pop?: Fields<T, 1 | -1>;
  $pull?: Fields<T, unknown>;
  $pullAll?: Fields<T, unknown[]>;
  $merge?: Patch<T>;
  $mergeConcat?: Patch<T>;
}

export type Update<T> = Patch<T> | UpdateOperators<T>;

/** One document: a row, an id, or an object with an id field. */
export type Target<T> = T | string | number | bigint | { [K in IdField]?: unknown };

export interface WriteOptions {
  /** `false` shows the write only once the server has taken it. */
  optimistic?: boolean;
}

export interface UpdateOptions extends WriteOptions {
  upsert?: boolean;
}

/** What a write by filter did. */
export interface Summary {
  matched: number;
  modified: number;
  upserted?: unknown;
}
