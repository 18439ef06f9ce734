// The one place that turns a report into a colour and a label, for page, banner and extension alike.

import { reason } from "./dom.js";
import { verifyPassport } from "./verifier.js";

/** @import { Passport, Report } from "./types.js" */

/**
 * @typedef {object} Standing
 * @property {import("./dom.js").Tone} tone
 * @property {string} label
 * @property {string} meaning
 * @property {Report["checks"]} checks
 * @property {Passport} [passport] Absent when verification failed, so that nothing forged is shown.
 */

/** @param {{text: string} | {error: string}} found @param {string} pin @returns {Promise<Standing>} */
export async function assess(found, pin) {
  try {
    if ("error" in found) throw new Error(found.error);
    return standing(await verifyPassport(found.text, pin));
  } catch (error) {
    const meaning = `The passport could not be checked: ${reason(error)}.`;
    return { tone: "bad", label: "Not verified", meaning, checks: [] };
  }
}

/** @param {Report} report @returns {Standing} */
export function standing({ valid, trust, checks, passport }) {
  const failure = checks.find(({ status }) => status === "failed");
  if (failure?.name === "issuer") {
    const meaning = "This passport comes from another key than the pinned one. Do not rely on it.";
    return { tone: "bad", label: "Wrong issuer", meaning, checks };
  }
  if (trust === "invalid" || !passport || !isComplete(passport)) {
    const meaning = `Do not rely on it: ${failure?.detail ?? "it lacks members that every passport has"}.`;
    return { tone: "bad", label: "Verification failed", meaning, checks };
  }
  if (!valid) {
    const meaning =
      "The signature is sound, but anyone can sign a passport. Pin the issuer's key to know who did.";
    return { tone: "neutral", label: "Unknown issuer", meaning, checks, passport };
  }
  if (trust === "external_provider" || passport.external_provider) {
    const meaning =
      "Signed by the pinned issuer. The model runs at an outside provider, which is not attested.";
    return { tone: "caution", label: "Partially verified", meaning, checks, passport };
  }
  const limit = hasQuote(passport)
    ? "Its hardware quote was not checked here."
    : "No hardware vouches for it.";
  const meaning = `Signed by the pinned issuer, and software-attested. ${limit}`;
  return { tone: "good", label: "Verified", meaning, checks, passport };
}

/** A sound signature says nothing of the shape of what it covers. @param {Passport} passport */
function isComplete({ appName, tee, auditors, policy, display, evidence }) {
  const texts = [appName, tee?.type, policy?.hash, display?.mode];
  const hasAuditors = Array.isArray(auditors) && auditors.every(Boolean);
  return texts.every((text) => typeof text === "string") && hasAuditors && Boolean(evidence);
}

/** @param {Passport} passport */
export const hasQuote = ({ tee }) => !["NONE", "MOCK"].includes(tee.type);

/** @param {Passport} passport */
export function environment(passport) {
  if (hasQuote(passport)) return `${passport.tee.type}, not checked here`;
  return passport.tee.type === "MOCK" ? "Mock TEE, no hardware" : "Software only";
}

/** @param {Passport} passport */
export const activeAuditors = ({ auditors }) => auditors.filter(({ status }) => status === "active").length;
