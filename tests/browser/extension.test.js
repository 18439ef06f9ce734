import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { assertUsable, chromium, LAUNCH, pin, sees } from "./browser.js";
import { eventually, html, Sidecar, site } from "./sidecar.js";

const ASSEMBLE = join(import.meta.dirname, "../../host/server/web/assemble-extension.js");
let context, worker, sidecar, passport, folder;

before(async () => {
  sidecar = await Sidecar.start("Support assistant");
  passport = await sidecar.passport();
  folder = join(sidecar.folder, "extension");
  execFileSync(process.execPath, [ASSEMBLE, folder]);
  context = await chromium.launchPersistentContext("", {
    ...LAUNCH,
    args: [...LAUNCH.args, `--disable-extensions-except=${folder}`, `--load-extension=${folder}`],
  });
  worker = context.serviceWorkers()[0] ?? (await context.waitForEvent("serviceworker"));
});
after(async () => {
  await context?.close();
  await sidecar?.stop();
});

/** Each site has a port, and so an origin, of its own. */
async function visit(t, pages) {
  const shop = await site(pages);
  const page = await context.newPage();
  t.after(() => page.close().then(shop.close));
  await page.goto(shop.url);
  return page;
}

async function assertBadge(page, text, title, extension = worker) {
  const read = async (url) => {
    const { id: tabId } = (await chrome.tabs.query({})).find((tab) => tab.url === url);
    return `${await chrome.action.getBadgeText({ tabId })} ${await chrome.action.getTitle({ tabId })}`;
  };
  await eventually(() => extension.evaluate(read, page.url()), `${text} ${title}`);
}

/** The popup describes the active tab, so it is loaded in one behind it. */
async function openPopup(t, page) {
  const popup = await context.newPage();
  t.after(() => popup.close());
  await page.bringToFront();
  await popup.goto(new URL("popup.html", worker.url()).href);
  await popup.locator("#result .note").first().waitFor({ state: "attached" });
  await popup.bringToFront();
  return popup;
}

const meta = (text) => html(`<meta name="lucid-passport" content="${text.replaceAll('"', "&quot;")}">`);
const WAYS = {
  "a meta tag": () => ({ "/": { body: meta(passport) } }),
  "a script element": () => ({
    "/": { body: html(`<script type="application/lucid-passport+json">${passport}</script>`) },
  }),
  "a link element": () => ({
    "/": { body: html(`<link rel="ai-passport" href="${sidecar.url}/.lucid/passport">`) },
  }),
  "a response header": () => ({
    "/": { body: html(), headers: { "x-lucid-passport": "/p" } },
    "/p": { body: passport },
  }),
  "/.lucid/passport": () => ({ "/": { body: html() }, "/.lucid/passport": { body: passport } }),
};

for (const [way, pages] of Object.entries(WAYS)) {
  test(`a passport is found through ${way}`, async (t) => {
    const page = await visit(t, pages());
    await assertBadge(page, "?", "AI Passport: Unknown issuer");
    await sees(await openPopup(t, page), `Found on ${new URL(page.url()).origin}, through ${way}.`);
  });
}

test("a page that loaded before the extension gets its badge", async (t) => {
  const shop = await site(WAYS["a meta tag"]());
  const fresh = await chromium.launchPersistentContext("", {
    ...LAUNCH,
    args: [...LAUNCH.args, "--enable-unsafe-extension-debugging"],
    ignoreDefaultArgs: ["--disable-extensions"],
  });
  t.after(() => fresh.close().then(shop.close));
  const page = await fresh.newPage();
  await page.goto(shop.url);
  const session = await fresh.browser().newBrowserCDPSession();
  const [started] = await Promise.all([
    fresh.waitForEvent("serviceworker", (found) => found.url().endsWith("/extension/background.js")),
    session.send("Extensions.loadUnpacked", { path: folder }),
  ]);
  await assertBadge(page, "?", "AI Passport: Unknown issuer", started);
});

test("a pin turns its own origin green, and no copy elsewhere, and no forgery", async (t) => {
  const page = await visit(t, {
    "/": { body: meta(passport) },
    "/forged": { body: meta(await sidecar.forgery()) },
  });
  const popup = await openPopup(t, page);
  await pin(popup, sidecar.key);
  await sees(popup, "Verified");
  await assertUsable(popup, "popup");
  await assertBadge(page, "✓", "AI Passport: Verified");

  await assertBadge(await visit(t, WAYS["a meta tag"]()), "?", "AI Passport: Unknown issuer");
  await page.goto(`${page.url()}forged`);
  await assertBadge(page, "!", "AI Passport: Verification failed");
});

test("an external provider gets the amber badge", async (t) => {
  const external = await Sidecar.start("Travel planner", { externalProvider: { name: "Anthropic" } });
  t.after(() => external.stop());
  const page = await visit(t, { "/": { body: meta(await external.passport()) } });
  await pin(await openPopup(t, page), external.key);
  await assertBadge(page, "~", "AI Passport: Partially verified");
});

test("a site that answers every path with a page has no badge", async (t) => {
  const page = await visit(t, { "/": { body: html() }, "/.lucid/passport": { body: html() } });
  await assertBadge(page, "", "No AI Passport");
  await sees(await openPopup(t, page), "No AI Passport");
});

test("a link is not followed where the page itself may not read", async (t) => {
  const closed = await site({ "/p": { body: passport } });
  t.after(closed.close);
  const page = await visit(t, { "/": { body: html(`<link rel="ai-passport" href="${closed.url}/p">`) } });
  await assertBadge(page, "!", "AI Passport: Not verified");
  assert.match(await (await openPopup(t, page)).locator(".meaning").textContent(), /could not be fetched/);
});
