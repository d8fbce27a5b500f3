// Building the module takes minutes and a Rust compiler, so packing only says what it finds.

import { statSync } from "node:fs";
import { join } from "node:path";

const module = join(import.meta.dirname, "wasm/rilldb_wasm_bg.wasm");
const found = statSync(module, { throwIfNoEntry: false });
console.error(
  found
    ? `rilldb/wasm has the module of ${found.mtime.toISOString()}; \`npm run wasm\` builds it anew`
    : "rilldb/wasm will not work in this package; to include its module, first run `npm run wasm`",
);
