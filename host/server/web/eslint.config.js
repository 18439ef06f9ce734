// Paths are from the top of the repository, where `.ci/browser` runs eslint.

import js from "@eslint/js";
import globals from "globals";

const MARKUP_SINKS = ["innerHTML", "outerHTML", "insertAdjacentHTML", "setHTMLUnsafe", "srcdoc"];

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-new-func": "error",
      "no-restricted-properties": ["error", ...MARKUP_SINKS.map((property) => ({ property }))],
      "prefer-const": "error",
    },
  },
  { files: ["**/assets/*.js"], languageOptions: { globals: globals.browser } },
  { files: ["**/extension/*.js"], languageOptions: { globals: { ...globals.browser, chrome: "readonly" } } },
  { files: ["host/server/web/*.js"], languageOptions: { globals: globals.node } },
  {
    files: ["tests/browser/*.js"],
    languageOptions: { globals: { ...globals.node, ...globals.browser, chrome: "readonly" } },
  },
];
