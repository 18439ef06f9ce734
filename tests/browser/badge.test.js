import assert from "node:assert/strict";
import { after, before, test } from "node:test";

import { assertUsable, chromium, LAUNCH, newPage, PHONE, sees } from "./browser.js";
import { html, Sidecar, site } from "./sidecar.js";

let browser, sidecar, shop;

before(async () => {
  sidecar = await Sidecar.start("Support assistant", { display: { mode: "floating", position: "top-left" } });
  shop = await site();
  browser = await chromium.launch(LAUNCH);
});
after(() => Promise.all([browser?.close(), sidecar?.stop(), shop?.close()]));

/** A page of another origin, with the policy that the docs ask for. */
async function embed(page, attributes) {
  const { url } = sidecar;
  const policy = `script-src ${url} 'wasm-unsafe-eval'; style-src ${url}; connect-src ${url}`;
  const body = html(`<script src="${url}/.lucid/badge.js" ${attributes}></script>`);
  shop.pages["/"] = { body, headers: { "content-security-policy": policy } };
  await page.goto(shop.url);
  return page.getByRole("button", { name: /^AI Passport/ });
}

test("the widget sits where the passport says, and works by keyboard", async (t) => {
  const page = await newPage(t, browser, PHONE);
  const toggle = await embed(page, `data-trust="${sidecar.key}"`);
  const { x, y } = await toggle.boundingBox();
  assert.deepEqual([x, y], [16, 16]);
  await toggle.press("Enter");
  await sees(page.locator(".summary.good"), "Support assistant");
  await assertUsable(page, "widget-phone");
  await page.keyboard.press("Escape");
  assert.equal(await toggle.getAttribute("aria-expanded"), "false");
});

test("a top banner makes room for itself", async (t) => {
  const page = await newPage(t, browser);
  const toggle = await embed(page, `data-mode="banner" data-position="top" data-trust="${sidecar.key}"`);
  await sees(page, "AI Passport: Verified");
  const [banner, heading] = [await toggle.boundingBox(), await page.locator("h1").boundingBox()];
  assert.ok(banner.y === 0 && heading.y >= banner.height);
  await toggle.click();
  await assertUsable(page, "banner");
});

test("a bottom banner without a pin is not green", async (t) => {
  const page = await newPage(t, browser);
  const toggle = await embed(page, `data-mode="banner" data-position="bottom"`);
  await sees(page.locator(".toggle.neutral"), "AI Passport: Unknown issuer");
  const { y, height } = await toggle.boundingBox();
  assert.equal(y + height, page.viewportSize().height);
});

test("a malformed pin is an error, not the absence of a pin", async (t) => {
  const page = await newPage(t, browser);
  await (await embed(page, `data-trust="KEY"`)).click();
  await sees(page.locator(".summary.bad"), /in the pinned key/);
});

test("a forged passport cannot hide its failure", async (t) => {
  const page = await newPage(t, browser);
  const json = JSON.parse(await sidecar.passport());
  json.display.mode = "page_only";
  await page.route("**/.lucid/passport", (route) => route.fulfill({ json }));
  await embed(page, `data-trust="${sidecar.key}"`);
  await sees(page.locator(".banner .toggle.bad"), "AI Passport: Verification failed");
});

test("the modes without a display add nothing to the page", async (t) => {
  const page = await newPage(t, browser);
  await embed(page, "");
  await page.locator("podseal-passport aside").waitFor();
  await page.evaluate(async (url) => {
    const { mount } = await import(`${url}/.lucid/widget.js`);
    await Promise.all(["page_only", "browser_extension"].map((mode) => mount({ mode })));
  }, sidecar.url);
  assert.equal(await page.locator("podseal-passport").count(), 1);
});
