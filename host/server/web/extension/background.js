// Keeps each tab's badge.

import { assess } from "../assets/standing.js";
import { detect, headerKey } from "./detect.js";
import { pinFor } from "./pins.js";

/** @type {Record<string, {text: string, color: string}>} */
const BADGES = {
  good: { text: "✓", color: "#0b6b40" },
  caution: { text: "~", color: "#b36b00" },
  neutral: { text: "?", color: "#555c72" },
  bad: { text: "!", color: "#b01e2c" },
};

/** Each tab's latest check. An older one must not put its badge on a newer page. @type {Map<number, symbol>} */
const turns = new Map();

/** @param {number} tabId */
async function check(tabId) {
  const turn = Symbol();
  turns.set(tabId, turn);
  const detection = await detect(tabId);
  const standing = detection && (await assess(detection.found, await pinFor(detection.origin)));
  if (turns.get(tabId) !== turn) return;
  const badge = standing && BADGES[standing.tone];
  await Promise.all([
    badge && chrome.action.setBadgeBackgroundColor({ tabId, color: badge.color }),
    chrome.action.setTitle({ tabId, title: standing ? `AI Passport: ${standing.label}` : "No AI Passport" }),
    chrome.action.setBadgeText({ tabId, text: badge?.text ?? "" }),
  ]);
}

chrome.webRequest.onResponseStarted.addListener(
  ({ tabId, url, responseHeaders }) => {
    const value = responseHeaders?.find(({ name }) => name.toLowerCase() === "x-lucid-passport")?.value;
    if (value && URL.canParse(value, url)) {
      chrome.storage.session.set({
        [headerKey(tabId)]: { origin: new URL(url).origin, url: new URL(value, url).href },
      });
    } else {
      chrome.storage.session.remove(headerKey(tabId));
    }
  },
  { urls: ["http://*/*", "https://*/*"], types: ["main_frame"] },
  ["responseHeaders"],
);

chrome.tabs.onUpdated.addListener((tabId, { status }) => {
  if (status === "loading") turns.set(tabId, Symbol());
  if (status === "complete") check(tabId);
});

// A passport may have expired while its tab was in the background.
chrome.tabs.onActivated.addListener(async ({ tabId }) => {
  if (await chrome.action.getBadgeText({ tabId })) await check(tabId);
});

chrome.tabs.onRemoved.addListener((tabId) => {
  turns.delete(tabId);
  chrome.storage.session.remove(headerKey(tabId));
});

chrome.storage.local.onChanged.addListener(async (pins) => {
  for (const { id, url } of await chrome.tabs.query({})) {
    if (id !== undefined && url && new URL(url).origin in pins) check(id);
  }
});

// No "complete" comes for a page that began to load before this worker first ran. Its tab still has the
// default title, and `detect` waits for its document.
chrome.tabs.query({ discarded: false }).then(async (tabs) => {
  const unchecked = await chrome.action.getTitle({});
  for (const { id: tabId } of tabs) {
    if (tabId === undefined) continue;
    const title = await chrome.action.getTitle({ tabId }).catch(() => undefined);
    if (title === unchecked && !turns.has(tabId)) check(tabId);
  }
});
