import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { assertUsable, chromium, LAUNCH, newPage, PHONE, sees } from "./browser.js";
import { INJECTION, MARKUP, Sidecar } from "./sidecar.js";

let browser, sidecar;

before(async () => {
  sidecar = await Sidecar.start(
    "Support assistant",
    {},
    { olga: "read,approve", rita: "read", otto: "approve" },
  );
  browser = await chromium.launch(LAUNCH);
});
after(() => Promise.all([browser?.close(), sidecar?.stop()]));

async function signIn(t, token, options) {
  const page = await newPage(t, browser, options);
  await page.goto(`${sidecar.url}/console`);
  await page.getByLabel("Operator's token").fill(token);
  await page.getByRole("button", { name: "Sign in" }).click();
  return page;
}

const payment = (input) => `{"action": "call_tool", "resource": "Tool::\\"pay\\"", "input": ${input}}`;
const outcome = async (request) => (await sidecar.attest(request)).body.decision.outcome;

test("nothing is shown without a valid token, or after signing out", async (t) => {
  for (const token of ["guess", "podseal_guess"]) {
    const page = await signIn(t, token);
    await sees(page, /^Not signed in/);
    assert.equal(await page.locator("#feed li").count(), 0);
  }
  const page = await signIn(t, sidecar.token("olga"));
  await sees(page, "Live records");
  assert.deepEqual(await page.evaluate(() => [localStorage.length, sessionStorage.length, document.cookie]), [
    0,
    0,
    "",
  ]);
  await page.getByRole("button", { name: "Sign out" }).click();
  await sees(page, "Operator's token");
  assert.equal(await page.locator("#feed li").count(), 0);
});

test("a token shows only what its scopes allow", async (t) => {
  await sees(await signIn(t, sidecar.token("rita")), /Approvals take a token/);
  await sees(await signIn(t, sidecar.token("otto")), /Records take a token/);
});

test("new decisions appear, with their causes and their place in the graph", async (t) => {
  const page = await signIn(t, sidecar.token("olga"));
  await sees(page.locator("#counts"), "1 deny");
  await sees(page.locator("#graph"), "splice");

  const { ar_hash, chain_depth } = await sidecar.attest({ input: "Hello" });
  await sidecar.attest({ input: "Good morning" });
  const denial = await sidecar.attest({
    input: INJECTION,
    principal: MARKUP,
    references: [{ ar_hash, chain_depth }],
  });
  await sees(page.locator("#counts"), "2 deny");
  assert.equal(await page.locator(".arc:not(.outside)").count(), 1);
  await page.getByRole("button", { name: `Record ${denial.sequence}: deny` }).press("Enter");
  const record = page.locator("#record");
  await sees(record, /<img src=x.*It was stopped/);
  await sees(record, denial.body.decision.policies.join(", "));
  await sees(record, "injection_risk");
  await assertUsable(page, "console");

  await record.getByRole("button", { name: /^Parent/ }).click();
  await sees(record, ar_hash);
  await page.getByLabel("Outcome to show").selectOption("deny");
  assert.equal(await page.locator("#feed li").count(), 2);
});

test("an owner sees the exact request on a phone, and approving lets it pass", async (t) => {
  const request = payment(`{"account": 9007199254740993, "memo": "rent\\u200b"}`);
  assert.equal(await outcome(request), "escalate");
  const page = await signIn(t, sidecar.token("olga"), PHONE);
  await sees(page, /9007199254740993.*rent\\u\{200b\}/s);
  await page.getByRole("textbox", { name: "Comment" }).fill("checked by phone");
  await page.getByRole("combobox", { name: "Risk" }).selectOption("low");
  await assertUsable(page, "console-phone");
  await page.getByRole("button", { name: "Approve" }).click();
  await sees(page, "Nothing is waiting.");

  const { owner, risk, comment } = JSON.parse(sidecar.run(["export"]).trim().split("\n").at(-1)).body;
  assert.deepEqual([owner, risk, comment], ["olga", "low", "checked by phone"]);
  assert.notEqual(await outcome(request), "escalate");
});

test("rejecting denies the request", async (t) => {
  const request = payment(`"everything"`);
  assert.equal(await outcome(request), "escalate");
  const page = await signIn(t, sidecar.token("otto"));
  await page.getByRole("button", { name: "Reject" }).click();
  await sees(page, "Nothing is waiting.");
  assert.equal(await outcome(request), "deny");
});

test("a lost connection is announced, and recovered from", async (t) => {
  const page = await signIn(t, sidecar.token("olga"));
  await sees(page, "Live records");
  await page.context().setOffline(true);
  await sees(page, /may be out of date/);
  await page.context().setOffline(false);
  await page.getByText(/may be out of date/).waitFor({ state: "hidden" });
});
