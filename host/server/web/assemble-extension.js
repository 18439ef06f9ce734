// Usage: node assemble-extension.js FOLDER
// Makes the folder that a browser loads, from the extension's own files and those it shares with the pages.

import { cpSync, renameSync } from "node:fs";
import { join } from "node:path";

const SHARED = [
  "base.css",
  "dom.js",
  "download.js",
  "pin.js",
  "standing.js",
  "summary.css",
  "summary.js",
  "verifier.js",
  "verifier.wasm",
];

const [folder, ...rest] = process.argv.slice(2);
if (!folder || rest.length > 0) {
  console.error("usage: node assemble-extension.js FOLDER");
  process.exit(2);
}
for (const path of ["extension", ...SHARED.map((name) => join("assets", name))]) {
  cpSync(join(import.meta.dirname, path), join(folder, path), { recursive: true });
}
renameSync(join(folder, "extension/manifest.json"), join(folder, "manifest.json"));
