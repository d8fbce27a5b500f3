<script setup lang="ts">
import { useCount, useStatus } from "rilldb/vue";
import { ref } from "vue";
import List from "./List.vue";
import { add, clash, db, todos } from "./db";

const least = ref(1);
const isShown = ref(true);
const { count } = useCount(todos);
const { state, pending } = useStatus(db);
</script>

<template>
  <p>{{ state }}, {{ pending }} pending, {{ count }} in all</p>
  <button @click="add">Add</button>
  <button @click="clash">Clash</button>
  <button @click="least = 0">All</button>
  <button @click="isShown = false">Hide</button>
  <ul>
    <List v-if="isShown" :least />
  </ul>
</template>
