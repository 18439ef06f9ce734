import { chip, el, svg } from "./dom.js";

/** Weakest first. Each is also the name of a style. */
export const OUTCOMES = ["allow", "warn", "redact", "escalate", "deny"];

/** @param {string} outcome */
export const outcomeChip = (outcome) => chip(outcome, OUTCOMES.includes(outcome) ? outcome : "neutral");

/** @param {import("./types.js").Counts} counts */
export function legend(counts) {
  const item = (/** @type {string} */ outcome) =>
    el("li", { class: outcome }, el("strong", {}, (counts[outcome] ?? 0).toLocaleString()), " ", outcome);
  return el("ul", { class: "legend" }, ...OUTCOMES.map(item));
}

/** One bar, split by each outcome's share. @param {import("./types.js").Counts} counts */
export function shares(counts) {
  let total = 0;
  const parts = OUTCOMES.map((outcome) => {
    const [x, width] = [total, counts[outcome] ?? 0];
    total += width;
    return svg("rect", { class: outcome, x, width, height: 1 });
  });
  const frame = { viewBox: `0 0 ${total || 1} 1`, preserveAspectRatio: "none", "aria-hidden": "true" };
  return svg("svg", { class: "shares", ...frame }, ...parts);
}
