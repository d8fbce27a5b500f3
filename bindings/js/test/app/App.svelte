<script lang="ts">
  import { useCount, useLive, useStatus } from "rilldb/svelte";
  import { add, clash, db, ranking, todos, vote } from "./db";

  let least = $state(1);
  let isShown = $state(true);
  const list = useLive(todos, () => ranking(least));
  const total = useCount(todos);
  const status = useStatus(db);
</script>

<p>{status.state}, {status.pending} pending, {total.count} in all</p>
<button onclick={add}>Add</button>
<button onclick={clash}>Clash</button>
<button onclick={() => (least = 0)}>All</button>
<button onclick={() => (isShown = false)}>Hide</button>
<ul>
  {#if isShown}
    {#each list.rows as todo (todos.keyOf(todo))}
      <li role="presentation" onclick={() => vote(todo)}>{todo.title} {todo.votes}</li>
    {/each}
  {/if}
</ul>
