import { el, fill, note, part } from "../assets/dom.js";
import { pinForm } from "../assets/pin.js";
import { assess } from "../assets/standing.js";
import { checkList, summary } from "../assets/summary.js";
import { detect } from "./detect.js";
import { pinFor, savePin } from "./pins.js";

/** @param {import("./detect.js").Detection} detection */
async function show({ origin, source, found }) {
  const standing = await assess(found, await pinFor(origin));
  fill(
    part("result"),
    summary(standing, "h1"),
    note(`Found on ${origin}, through ${source}.`),
    el("details", {}, el("summary", {}, "Checks"), checkList(standing)),
  );
}

const [tab] = await chrome.tabs.query({ active: true, currentWindow: true });
const detection = tab?.id === undefined ? undefined : await detect(tab.id);
if (detection) {
  const onChange = (/** @type {string} */ key) => savePin(detection.origin, key).then(() => show(detection));
  fill(part("trust"), pinForm(await pinFor(detection.origin), onChange));
  await show(detection);
} else {
  fill(part("result"), el("h1", {}, "No AI Passport"), note("This page offers none."));
}
