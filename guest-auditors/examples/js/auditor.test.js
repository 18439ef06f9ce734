import assert from "node:assert/strict";
import { test } from "node:test";

import { audit } from "./auditor.js";

test("a phrase is marked in UTF-8 bytes", () => {
  const report = audit.audit({
    phase: "request",
    action: "invoke",
    segments: [{ text: "Café: ACT NOW", phase: "request", role: "user", path: "/input" }],
    metadata: [],
    settings: audit.describe().settings.map(({ name, fallback }) => ({ name, value: fallback })),
    prepared: new Uint8Array(),
  });
  assert.deepEqual(report.spans, [{ segment: 0, start: 7, end: 14, kind: "PRESSURE" }]);
});

test("an empty phrase is refused", () => {
  const prepare = () => audit.prepare([{ name: "phrases", value: { tag: "text-list", val: [""] } }]);
  assert.throws(prepare, /empty phrase/);
});
