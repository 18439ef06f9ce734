import { Api, isToken, Refusal } from "./console-api.js";
import { showApprovals } from "./console-approvals.js";
import { counts } from "./console-counts.js";
import { graph } from "./console-graph.js";
import { explanation, feedRow } from "./console-record.js";
import { chip, count, el, fill, note, part, reason } from "./dom.js";
import { OUTCOMES } from "./outcomes.js";

/** @import { LedgerRecord } from "./types.js" */

const POLL_MS = 2000;
/** The largest page that the API gives. */
const KEPT = 500;
const LISTED = 50;

const filter = /** @type {HTMLSelectElement} */ (part("filter"));
/** Newest first. @type {LedgerRecord[]} */
let records = [];
let isChainSettled = false;
let isPaused = false;
let chosen = "";
/** @type {Api | undefined} */
let session;

/** @param {Api} api */
async function refresh(api) {
  const [open, fresh] = await Promise.all([api.ifAllowed(`approvals?limit=${KEPT}`), newRecords(api)]);
  if (!open && !fresh) throw new Error("this token has neither the `read` nor the `approve` scope");
  showApprovals(open?.approvals, api);
  part("ledger").hidden = !fresh;
  fill(part("unreadable"), !fresh && "Records take a token with the `read` scope.");
  if (!fresh) return;
  if (fresh.length > 0) {
    records = [...fresh, ...records].slice(0, KEPT);
    isChainSettled = false;
    draw();
  }
  if (!isChainSettled && records.length > 0) await showIntegrity(api);
}

/** @param {Api} api @returns {Promise<LedgerRecord[] | undefined>} */
async function newRecords(api) {
  if (records.length > 0) {
    const page = await api.call(`records?limit=${KEPT}&cursor=${records[0].sequence}`);
    if (page.next === null) return page.records.reverse();
  }
  return (await api.ifAllowed(`records?limit=${KEPT}&newest_first=true`))?.records;
}

/** @param {Api} api */
async function showIntegrity(api) {
  const {
    integrity,
    count: size,
    splices,
  } = await api.call(`attestation-chain/${records[0].ar_hash}?limit=1`);
  isChainSettled = integrity.status !== "verifying";
  const tone = integrity.status === "broken" ? "bad" : "neutral";
  const detail = integrity.fault ?? `${count(size, "record")}, ${count(splices, "splice")}`;
  fill(part("integrity"), chip(`Server's check: ${integrity.status}`, tone), ` ${detail}`);
}

function draw() {
  const focused = document.activeElement?.getAttribute("data-focus");
  const listed = records.filter(({ body }) => !filter.value || body?.decision?.outcome === filter.value);
  const rows = listed.slice(0, LISTED).map((record) => feedRow(record, record.ar_hash === chosen, choose));
  fill(part("counts"), ...counts(records));
  fill(part("graph"), graph(records, chosen, choose));
  fill(part("feed"), ...(rows.length > 0 ? rows : [el("li", {}, note("None among the latest records."))]));
  const again = focused && document.querySelector(`[data-focus="${CSS.escape(focused)}"]`);
  if (again instanceof HTMLElement || again instanceof SVGElement) again.focus({ preventScroll: true });
}

/** @param {string} hash */
async function choose(hash) {
  chosen = hash;
  draw();
  let content;
  try {
    const known = records.find((record) => record.ar_hash === hash);
    content = explanation(known ?? (await session?.call(`records/${encodeURIComponent(hash)}`)), choose);
  } catch (error) {
    content = [note(`${hash}: ${reason(error)}`)];
  }
  if (chosen === hash) fill(part("record"), ...content).focus();
}

/** @param {Api} api */
async function poll(api) {
  try {
    if (!isPaused && !document.hidden) {
      await refresh(api);
      fill(part("problem"));
    }
  } catch (error) {
    if (error instanceof Refusal && error.status === 401) return location.reload();
    fill(part("problem"), `What is shown may be out of date: ${reason(error)}. Trying again.`);
  }
  setTimeout(poll, POLL_MS, api);
}

part("entry").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (session) return;
  const input = /** @type {HTMLInputElement} */ (part("token"));
  try {
    if (!isToken(input.value.trim())) throw new Error("a token starts with `podseal_`");
    session = new Api(input.value.trim());
    await refresh(session);
  } catch (error) {
    session = undefined;
    fill(part("problem"), `Not signed in: ${reason(error)}.`);
    return;
  }
  input.value = "";
  fill(part("problem"));
  part("entry").hidden = true;
  part("board").hidden = part("session").hidden = false;
  setTimeout(poll, POLL_MS, session);
});
// Loading the page anew is the one sure way to drop the token and all that it showed.
part("leave").addEventListener("click", () => location.reload());
part("pause").addEventListener("click", () => {
  isPaused = !isPaused;
  fill(part("pause"), isPaused ? "Resume" : "Pause");
});
fill(filter, el("option", { value: "" }, "All records"), ...OUTCOMES.map((name) => el("option", {}, name)));
filter.addEventListener("change", draw);
