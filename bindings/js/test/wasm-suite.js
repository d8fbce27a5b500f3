// The suite over `rilldb/wasm`, for a page to import.

import { inPage } from "../dist/in-page.js";
import { suite } from "./suite.js";

export const cases = suite(async (t, defaults, { idField }) => {
  const name = crypto.randomUUID();
  let current = await inPage(name, { defaults, idField });
  t.after(() => current.close());
  const listeners = new Set();
  return {
    transport: {
      open(events) {
        const line = current.open(events);
        listeners.add(events);
        const close = () => {
          listeners.delete(events);
          line.close();
        };
        return { send: line.send, close };
      },
    },
    async restart() {
      const old = current;
      current = await inPage(name, { idField });
      for (const events of [...listeners]) events.onLost();
      await old.close();
    },
  };
});
