// The parts of a passport that the page, the widget and the extension all show.

import { chip, el, facts, link, note, shield, time } from "./dom.js";
import { activeAuditors, environment } from "./standing.js";

/** @import { Passport } from "./types.js" */
/** @import { Standing } from "./standing.js" */

/** @param {Standing} standing @param {"h1" | "h2"} heading */
export function summary({ tone, label, meaning, passport }, heading) {
  const words = el(
    "div",
    {},
    el("p", { class: "status" }, chip(label, tone)),
    el(heading, {}, el("bdi", {}, passport?.appName ?? "AI Passport")),
    el("p", { class: "meaning" }, meaning),
  );
  return el(
    "div",
    { class: `summary ${tone}` },
    el("div", { class: "headline" }, shield(tone), words),
    passport && tiles(passport),
    passport?.policy.enforced === false &&
      el("p", { class: "notice" }, "Monitor mode: decisions are recorded, but nothing is blocked or masked."),
    passport && provider(passport),
  );
}

/** @param {Passport} passport */
export const supplyChain = ({ slsa }) =>
  !slsa || slsa.basis === "none" ? "Not stated" : `Level ${slsa.level}, ${slsa.basis}`;

/** @param {Passport} passport */
function tiles(passport) {
  /** @type {(name: string, value: import("./dom.js").Child, style?: string) => HTMLElement} */
  const tile = (name, value, style = "") =>
    el("div", { class: style }, el("dt", {}, name), el("dd", {}, value));
  return el(
    "dl",
    { class: "tiles" },
    passport.external_provider ? tile("Compute", "N/A", "striped") : tile("Compute", environment(passport)),
    tile("Auditors", `${activeAuditors(passport)} active`),
    tile("SLSA", supplyChain(passport)),
    tile("Valid until", time(passport.expiresAt, { dateStyle: "medium" })),
  );
}

/** @param {Passport} passport */
function provider({ external_provider: external, confidentiality_notice: notice }) {
  if (!external) return undefined;
  return el(
    "div",
    { class: "notice" },
    el(
      "p",
      {},
      chip("External", "caution"),
      " ",
      el("strong", {}, el("bdi", {}, external.name)),
      " (declared)",
    ),
    el("p", {}, notice ?? "Prompts and replies leave the attested environment."),
    facts([
      ["Model", external.model_id],
      ["Data policy", link(external.data_policy_url)],
    ]),
  );
}

/** @param {Standing} standing */
export function checkList({ checks, tone: overall }) {
  if (checks.length === 0) return note("No check ran.");
  // Anyone can make a passport whose signature passes, so that alone earns no green.
  const passed = ["Passed", overall === "good" || overall === "caution" ? "good" : "info"];
  const statuses = { passed, failed: ["Failed", "bad"], not_run: ["Not run", "neutral"] };
  const items = checks.map(({ name, status, detail }) => {
    const [label, tone] = statuses[status];
    return el("li", {}, el("strong", {}, name.replaceAll("_", " ")), chip(label, tone), note(detail));
  });
  return el("ul", { class: "checks" }, ...items);
}
