import { useState, useSyncExternalStore } from "react";
import type { Collection, Count, Database, Query, Rows, Status, Store } from "./index.js";
import { successor } from "./live.js";

function useStore<V>(fresh: Store<V>): V {
  const [held, hold] = useState(fresh);
  const store = successor(held, fresh);
  if (store !== held) hold(store);
  return useSyncExternalStore(store.subscribe, store.get, store.get);
}

/** A query's rows, kept current. The query is compared by value, so it needs no `useMemo`. */
export function useLive<T extends object, R = T>(
  collection: Collection<T>,
  query?: Query<NoInfer<T>>,
): Rows<R> {
  return useStore(collection.live<R>(query));
}

export function useCount<T extends object>(
  collection: Collection<T>,
  query?: Query<NoInfer<T>>,
): Count {
  return useStore(collection.liveCount(query));
}

export function useStatus(db: Database): Status {
  return useStore(db.status);
}
