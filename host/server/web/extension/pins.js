// A passport names no site, and any site can copy one. So a pin holds for one origin alone.

/** @param {string} origin */
export async function pinFor(origin) {
  return String((await chrome.storage.local.get(origin))[origin] ?? "");
}

/** @param {string} origin @param {string} key Empty to forget it. */
export function savePin(origin, key) {
  return key ? chrome.storage.local.set({ [origin]: key }) : chrome.storage.local.remove(origin);
}
