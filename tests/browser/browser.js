// Chromium, and the checks that hold for every page.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { join } from "node:path";

const require = createRequire(new URL("../../host/server/web/", import.meta.url));
export const { chromium } = require("playwright-core");

export const LAUNCH = {
  executablePath: process.env.CHROMIUM ?? "/usr/bin/chromium",
  args: ["--disable-gpu", "--disable-quic"],
};
export const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true, hasTouch: true };

/** A page whose test fails on a script error, a CSP violation or a request that leaves loopback. */
export async function newPage(test, browser, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1180, height: 800 }, ...options });
  const page = await context.newPage();
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on(
    "console",
    (line) => /Content Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on(
    "request",
    (request) => new URL(request.url()).hostname === "127.0.0.1" || faults.push(request.url()),
  );
  test.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  return page;
}

/** Fails unless the text comes to be visible, as the whole of an element or, for a pattern, within one. */
export const sees = (scope, text) =>
  scope.getByText(text, { exact: true }).filter({ visible: true }).first().waitFor();

export async function pin(page, key) {
  await page.getByLabel("Issuer's identity key").fill(key);
  await page.getByRole("button", { name: "Pin" }).click();
}

/** Passes axe's rules and does not scroll sideways. With PODSEAL_SCREENSHOTS, a picture goes to that folder. */
export async function assertUsable(page, name) {
  const folder = process.env.PODSEAL_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage: true });
  const width = await page.evaluate(() => document.documentElement.scrollWidth);
  assert.ok(width <= page.viewportSize().width, `the page is ${width} pixels wide`);
  await page.evaluate(require("axe-core").source);
  const { violations } = await page.evaluate(() => window.axe.run({ preload: false }));
  assert.deepEqual(
    violations.flatMap(({ id, nodes }) => nodes.map((node) => `${id}: ${node.html}`)),
    [],
  );
}
