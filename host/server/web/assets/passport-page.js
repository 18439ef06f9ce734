import { checkFile } from "./chain-file.js";
import { el, fill, part } from "./dom.js";
import { download } from "./download.js";
import { pinForm } from "./pin.js";
import { profile } from "./profile.js";
import { assess } from "./standing.js";
import { checkList, summary } from "./summary.js";

const PIN = "podseal.pin";
const RECHECK_MS = 60_000;

const picker = /** @type {HTMLInputElement} */ (part("file"));
let pin = "";
let shown = "";
/** @type {string | undefined} */
let issuer;
/** @type {File | undefined} */
let file;

/** Where the browser denies storage, a pin lasts as long as the page. @param {() => void} use */
function withStorage(use) {
  try {
    use();
  } catch (error) {
    if (!(error instanceof DOMException)) throw error;
  }
}

async function showPassport() {
  const used = pin;
  const standing = await assess(await download(new URL("passport", import.meta.url).href), used);
  // Drawing the same again would close what the reader has opened.
  if (used !== pin || shown === JSON.stringify(standing)) return;
  shown = JSON.stringify(standing);
  issuer = standing.passport?.issuer.identityKey;
  document.title = `${standing.label} · AI Passport`;
  fill(part("summary"), summary(standing, "h1"));
  fill(part("verification"), standing.passport?.external_provider ? "Verification: limited" : "Verification");
  fill(part("checks"), checkList(standing));
  fill(part("profile"), ...(standing.passport ? profile(standing.passport) : []));
}

async function showChain() {
  if (!file) return;
  // Each run has its own element, so a slow one cannot overwrite a later result.
  const progress = el("progress", { "aria-label": "Verifying the chain" });
  fill(part("chain"), progress);
  progress.replaceWith(await checkFile(file, pin, issuer, (fraction) => (progress.value = fraction)));
}

/** @param {FileList | null | undefined} files */
function choose(files) {
  file = files?.[0] ?? file;
  picker.value = "";
  showChain();
}

withStorage(() => (pin = localStorage.getItem(PIN) ?? ""));
fill(
  part("trust"),
  pinForm(pin, async (key) => {
    pin = key;
    withStorage(() => localStorage.setItem(PIN, key));
    await showPassport();
    await showChain();
  }),
);
picker.addEventListener("change", () => choose(picker.files));
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer?.files.length) return;
  event.preventDefault();
  choose(event.dataTransfer.files);
  part("chain").scrollIntoView({ block: "center" });
});
setInterval(() => document.hidden || showPassport(), RECHECK_MS);
document.addEventListener("visibilitychange", () => document.hidden || showPassport());
showPassport();
