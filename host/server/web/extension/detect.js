// Finds a tab's passport. Requests are made from inside the page, under its origin's rules, so a
// site cannot borrow the extension's permissions to reach what it could not reach itself.

import { download } from "../assets/download.js";

/** @typedef {{text: string} | {error: string}} Found */
/** @typedef {{origin: string, source: string, found: Found}} Detection */

/** @param {number} tabId */
export const headerKey = (tabId) => `header ${tabId}`;

/** @param {number} tabId @returns {Promise<Detection | undefined>} */
export async function detect(tabId) {
  // This fails on the browser's own pages and on a tab that has closed: neither has a passport.
  const [frame] = await chrome.scripting.executeScript({ target: { tabId }, func: readPage }).catch(() => []);
  if (!frame?.result) return undefined;
  const { origin, meta, script, link } = frame.result;
  if (!/^https?:/.test(origin)) return undefined;

  /** @type {(url: string) => Promise<Found>} */
  const get = async (url) => {
    const target = { tabId, documentIds: [frame.documentId] };
    const [reply] = await chrome.scripting
      .executeScript({ target, func: download, args: [url] })
      .catch(() => []);
    return reply?.result ?? { error: "the page went away" };
  };
  if (meta) return { origin, source: "a meta tag", found: { text: meta } };
  if (script) return { origin, source: "a script element", found: { text: script } };
  if (link) return { origin, source: "a link element", found: await get(link) };

  const stored = await chrome.storage.session.get(headerKey(tabId));
  const header = /** @type {{origin: string, url: string} | undefined} */ (stored[headerKey(tabId)]);
  if (header?.origin === origin) return { origin, source: "a response header", found: await get(header.url) };

  // Many sites answer any path with their front page, which is no failed passport.
  const found = await get(`${origin}/.lucid/passport`);
  const isPassport = "text" in found && /^\s*\{/.test(found.text) && found.text.includes('"passportId"');
  return isPassport ? { origin, source: "/.lucid/passport", found } : undefined;
}

/** Runs inside the page. */
function readPage() {
  const link = document.querySelector('link[rel~="ai-passport"]');
  return {
    origin: location.origin,
    meta: document.querySelector('meta[name="lucid-passport"]')?.getAttribute("content"),
    script: document.querySelector('script[type="application/lucid-passport+json"]')?.textContent,
    link: link instanceof HTMLLinkElement ? link.href : undefined,
  };
}
