// For all JavaScript in the project. `npm run lint` runs it from the root, so paths start there.

import js from "@eslint/js";
import globals from "globals";

const SHIPPED = ["src/server/assets/**"];

export default [
  { ignores: ["**/target/", "**/node_modules/", "**/uplot/", "bindings/js/", "**/dist/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  { ignores: SHIPPED, languageOptions: { globals: globals.node } },
  // The tests pass functions into the page.
  {
    files: [...SHIPPED, "tests/browser/**", "bindings/tauri/test/**"],
    languageOptions: { globals: globals.browser },
  },
  {
    files: SHIPPED,
    languageOptions: { globals: { uPlot: "readonly" } },
    rules: {
      "no-eval": "error",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe"].map((property) => ({
          property,
          message: "Documents are shown as text; build elements with dom.js.",
        })),
      ],
    },
  },
];
