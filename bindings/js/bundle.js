// Writes the server's `/client.js` from `dist/`, or with `--check` fails if it is out of date.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { format } from "prettier";
import { rollup } from "rollup";

const TARGET = join(import.meta.dirname, "../../src/server/assets/client.js");
const banner = `// The rilldb client: live queries and writes over one WebSocket that reconnects by itself.
// Made from bindings/js/src by \`npm run client\`, and type-checked there. Do not edit it.
// @ts-nocheck
`;

const bundle = await rollup({ input: join(import.meta.dirname, "dist/classic.js") });
const { output } = await bundle.generate({ banner });
const text = await format(output[0].code, { parser: "babel", printWidth: 100 });

if (!process.argv.includes("--check")) {
  writeFileSync(TARGET, text);
} else if (readFileSync(TARGET, "utf8").replaceAll("\r\n", "\n") !== text) {
  console.error(`${TARGET} is out of date; run \`npm run client\` in bindings/js`);
  process.exitCode = 1;
}
