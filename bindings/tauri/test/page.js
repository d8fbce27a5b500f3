// What the tests find in each window, as `bed`.

import { invoke } from "@tauri-apps/api/core";
import { ipc } from "../../js/dist/ipc.js";
import { connect } from "../../js/dist/tauri.js";
import { suite } from "../../js/test/suite.js";

const cases = suite(async (t, contents) => {
  const name = crypto.randomUUID();
  const share = () => invoke("share", { name, limits: {} });
  await invoke("create", { name, contents });
  await share();
  t.after(() => invoke("withdraw", { name }));
  // Sharing it again without withdrawing it would keep the receipts.
  const restart = () => invoke("withdraw", { name }).then(share);
  return { transport: ipc(name), restart };
});

/** Calls the plugin without the client, and gives its answer or `{ refused }`. */
function call(command, args) {
  return invoke(`plugin:rilldb|${command}`, args).catch((refused) => ({ refused }));
}

/** A bare line, which keeps the messages that come. */
function openLine(database) {
  return new Promise((resolve, reject) => {
    const heard = [];
    let wake = () => {};
    const line = ipc(database).open({
      onOpen: () => resolve({ send, heard, until, close: () => line.close() }),
      onMessage: (text) => wake(heard.push(JSON.parse(text))),
      onLost: () => reject(new Error("the line did not open")),
    });
    const send = (message) => line.send(JSON.stringify(message));
    async function until(isDone) {
      while (!isDone(heard)) await new Promise((resolve) => (wake = resolve));
    }
  });
}

/** Freezes this page for as long as Rust takes to increment each item's `n` so many times. */
function freezeDuringWrites(database, times) {
  const request = new XMLHttpRequest();
  request.open("GET", `churn://localhost/${database}?${times}`, false);
  request.send();
}

globalThis.bed = { call, cases, connect, freezeDuringWrites, invoke, openLine };
