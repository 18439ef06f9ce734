// One record, as a row and in words.

import { button, chip, code, el, facts, fill, note, plain, time } from "./dom.js";
import { outcomeChip } from "./outcomes.js";

/** @import { LedgerRecord } from "./types.js" */
/** @typedef {NonNullable<LedgerRecord["body"]>} Body */

/** @type {Record<string, string>} */
const EFFECTS = {
  allow: "It was allowed.",
  warn: "It was passed on with a warning.",
  redact: "It was passed on with findings masked.",
  escalate: "It was held for an owner's approval.",
  deny: "It was stopped.",
};

/** @param {LedgerRecord} record */
export function title({ body, sequence }) {
  if (body?.kind === "key_binding") return sequence === 0 ? "genesis" : "splice";
  return body?.decision?.outcome ?? body?.kind.replaceAll("_", " ") ?? "erased";
}

/** @param {LedgerRecord} record @param {boolean} isChosen @param {(hash: string) => void} choose */
export function feedRow(record, isChosen, choose) {
  const { body, sequence, timestamp } = record;
  const attributes = { class: "line", "aria-current": String(isChosen), "data-focus": `row ${sequence}` };
  const row = fill(
    button("", () => choose(record.ar_hash), attributes),
    outcomeChip(title(record)),
    el("span", {}, `#${sequence} `, body?.decision && body.resource),
    time(timestamp, { timeStyle: "medium" }),
  );
  return el("li", {}, row);
}

/** @param {LedgerRecord} record @param {(hash: string) => void} choose */
export function explanation(record, choose) {
  const { body, ar_references: references } = record;
  const follow = (/** @type {string} */ hash, /** @type {number} */ index) =>
    button(index === 0 ? "Previous record" : `Parent ${hash.slice(7, 15)}`, () => choose(hash));
  return [
    el("h2", {}, `Record ${record.sequence} `, outcomeChip(title(record))),
    ...(body?.decision ? decision(body, body.decision) : event(record)),
    el("h3", {}, "Seal"),
    facts([
      ["Sealed", time(record.timestamp, { dateStyle: "medium", timeStyle: "long" })],
      ["Hash", code(record.ar_hash)],
      ["Signing key", code(record.public_key)],
      ["Depth", record.chain_depth],
    ]),
    el("div", { class: "row" }, ...references.map(follow)),
    el("details", {}, el("summary", {}, "As JSON"), el("pre", {}, JSON.stringify(record, null, 2))),
  ];
}

/** @param {Body} body @param {NonNullable<Body["decision"]>} decision */
function decision(body, { outcome, enforced, policies, reasons, cause, conditions, controls }) {
  const effect = enforced
    ? EFFECTS[outcome]
    : `The policy said ${outcome}, but in monitor mode it passed unchanged.`;
  const auditors = (body.auditors ?? []).map(({ id, status, error, unsandboxed }) => {
    const claims = (body.claims ?? []).filter(({ auditor }) => auditor === id);
    return el(
      "li",
      {},
      el(
        "p",
        {},
        el("strong", {}, unsandboxed ? `${id} (unsandboxed)` : id),
        " ",
        chip(status, ["ok", "skipped"].includes(status) ? "neutral" : "bad"),
      ),
      error && note(error),
      facts(claims.map(({ name, value }) => [name, plain(value) || "none"])),
    );
  });
  return [
    el("p", {}, `The ${body.phase} of ${body.principal}, to ${body.action} on ${body.resource}. ${effect}`),
    facts([
      ["Rules", plain(policies)],
      ["Because", plain(reasons ?? cause)],
      ["Conditions", plain(conditions)],
      ["Controls", plain(controls)],
      ["Unread parts", body.unscanned || undefined],
      ["Policy hash", code(body.policy_hash)],
    ]),
    el("h3", {}, "What the auditors claimed"),
    auditors.length > 0 ? el("ul", { class: "list" }, ...auditors) : note("No auditor ran."),
  ];
}

/** @param {LedgerRecord} record */
function event({ body, sequence }) {
  if (!body) return [el("p", {}, "Its body was erased. Its place in the chain can still be verified.")];
  if (body.kind === "key_binding") {
    const what =
      sequence === 0 ? "The chain starts here" : "A new key took over, after a restart or a failed commit";
    return [el("p", {}, `${what}. The identity key endorses the signing key below.`)];
  }
  return [facts(Object.entries(body).map(([name, value]) => [name.replaceAll("_", " "), plain(value)]))];
}
