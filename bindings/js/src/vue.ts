import { type ComputedRef, type MaybeRefOrGetter, computed, shallowRef, toValue, watch } from "vue";
import type { Collection, Count, Database, Query, Rows, Status, Store } from "./index.js";
import { successor } from "./live.js";

type Refs<V> = { readonly [K in keyof V]: ComputedRef<V[K]> };

function useStore<V extends object>(make: () => Store<V>): Refs<V> {
  const store = computed<Store<V>>((previous) => successor(previous, make()));
  // Shallow, since a proxy around each row would cost time and hide its identity.
  const value = shallowRef(store.value.get());
  watch(
    store,
    (store, _, onCleanup) => onCleanup(store.subscribe((next) => (value.value = next))),
    { immediate: true },
  );
  const keys = Object.keys(value.value) as (keyof V)[];
  return Object.fromEntries(keys.map((key) => [key, computed(() => value.value[key])])) as Refs<V>;
}

/** A query's rows, kept current until the component or the effect scope ends. */
export function useLive<T extends object, R = T>(
  collection: MaybeRefOrGetter<Collection<T>>,
  query?: MaybeRefOrGetter<Query<NoInfer<T>>>,
): Refs<Rows<R>> {
  return useStore(() => toValue(collection).live<R>(toValue(query)));
}

export function useCount<T extends object>(
  collection: MaybeRefOrGetter<Collection<T>>,
  query?: MaybeRefOrGetter<Query<NoInfer<T>>>,
): Refs<Count> {
  return useStore(() => toValue(collection).liveCount(toValue(query)));
}

export function useStatus(db: Database): Refs<Status> {
  return useStore(() => db.status);
}
