import { createSubscriber } from "svelte/reactivity";
import type { Collection, Count, Database, Query, Rows, Status, Store } from "./index.js";
import { successor } from "./live.js";

type MaybeGetter<V> = V | (() => V);

function read<V>(value: MaybeGetter<V>): V {
  return typeof value === "function" ? (value as () => V)() : value;
}

/** Reading it in an effect or a template subscribes, for as long as that lives. */
function tracked<V>(store: Store<V>) {
  const track = createSubscriber((update) => {
    // The first call is for the value that is being read.
    let hasStarted = false;
    const stop = store.subscribe(() => hasStarted && update());
    hasStarted = true;
    return stop;
  });
  return { store, track };
}

function useStore<V extends object>(make: () => Store<V>): V {
  let current = tracked(make());
  const value = () => {
    const store = successor(current.store, make());
    if (store !== current.store) current = tracked(store);
    current.track();
    return store.get();
  };
  const fields = {} as V;
  for (const key of Object.keys(current.store.get()) as (keyof V)[]) {
    Object.defineProperty(fields, key, { enumerable: true, get: () => value()[key] });
  }
  return fields;
}

/** A query's rows, kept current. Give a function for a query that depends on state. */
export function useLive<T extends object, R = T>(
  collection: MaybeGetter<Collection<T>>,
  query?: MaybeGetter<Query<NoInfer<T>>>,
): Rows<R> {
  return useStore(() => read(collection).live<R>(read(query)));
}

export function useCount<T extends object>(
  collection: MaybeGetter<Collection<T>>,
  query?: MaybeGetter<Query<NoInfer<T>>>,
): Count {
  return useStore(() => read(collection).liveCount(read(query)));
}

export function useStatus(db: Database): Status {
  return useStore(() => db.status);
}
