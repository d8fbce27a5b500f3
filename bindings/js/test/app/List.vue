<script setup lang="ts">
import { useLive } from "rilldb/vue";
import { ranking, todos, vote } from "./db";

const props = defineProps<{ least: number }>();
const { rows } = useLive(todos, () => ranking(props.least));
</script>

<template>
  <li v-for="todo in rows" :key="todos.keyOf(todo)" @click="vote(todo)">
    {{ todo.title }} {{ todo.votes }}
  </li>
</template>
