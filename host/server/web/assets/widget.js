// The banner and the floating widget, in a shadow tree so that neither side's styles reach the other.

import { button, count, el, fill, shield } from "./dom.js";
import { download } from "./download.js";
import { activeAuditors, assess, environment } from "./standing.js";
import { checkList, summary } from "./summary.js";

/** @import { Standing } from "./standing.js" */

const CORNERS = ["bottom-right", "bottom-left", "top-right", "top-left"];
const RECHECK_MS = 300_000;

const address = (/** @type {string} */ name) => new URL(name, import.meta.url).href;

/** @param {DOMStringMap} options The script tag's `data-` attributes. */
export async function mount(options) {
  const check = async () => assess(await download(address("passport")), options.trust?.trim() ?? "");
  const standing = await check();
  const place = placement(standing, options);
  if (!place) return;

  const panel = el("div", { id: "panel", class: "panel", hidden: "" });
  const toggle = button("", () => open(Boolean(panel.hidden)), {
    "aria-controls": "panel",
    "aria-expanded": "false",
  });
  const open = (/** @type {boolean} */ isOpen) => {
    panel.hidden = !isOpen;
    toggle.setAttribute("aria-expanded", String(isOpen));
  };
  const frame = el(
    "aside",
    { class: place, "aria-label": "AI Passport", lang: "en", hidden: "" },
    toggle,
    panel,
  );
  frame.addEventListener("keydown", (event) => {
    if (event.key !== "Escape") return;
    open(false);
    toggle.focus();
  });

  const host = document.createElement("podseal-passport");
  host.className = place;
  const sheets = ["base.css", "summary.css", "widget.css"].map((name) =>
    el("link", { rel: "stylesheet", href: address(name) }),
  );
  const styled = sheets.map((sheet) => new Promise((resolve) => (sheet.onload = sheet.onerror = resolve)));
  host.attachShadow({ mode: "open" }).append(...sheets, frame);
  document.body[place === "banner top" ? "prepend" : "append"](host);
  draw(standing, toggle, panel);
  await Promise.all(styled);
  frame.hidden = false;
  setInterval(async () => draw(await check(), toggle, panel), RECHECK_MS);
}

/**
 * A passport that fails has no say in its display, so it cannot hide its own failure.
 * @param {Standing} standing @param {DOMStringMap} options
 */
function placement({ passport }, { mode = passport?.display.mode ?? "banner", position }) {
  if (mode === "banner")
    return `banner ${(position ?? passport?.display.bannerPosition) === "bottom" ? "bottom" : "top"}`;
  if (mode !== "floating") return undefined;
  const corner = CORNERS.find((name) => name === (position ?? passport?.display.position)) ?? CORNERS[0];
  return `floating ${corner.replace("-", " ")}`;
}

/** @param {Standing} standing @param {HTMLElement} toggle @param {HTMLElement} panel */
function draw(standing, toggle, panel) {
  const { tone, label, passport } = standing;
  const compute = passport && (passport.external_provider ? "External provider" : environment(passport));
  toggle.className = `toggle ${tone}`;
  fill(
    toggle,
    shield(tone),
    el("strong", {}, `AI Passport: ${label}`),
    passport &&
      el("span", { class: "more" }, `${compute} · ${count(activeAuditors(passport), "auditor")} active`),
  );
  fill(
    panel,
    summary(standing, "h2"),
    el("details", {}, el("summary", {}, "Checks"), checkList(standing)),
    el("a", { href: address("passport"), target: "_blank", rel: "noopener" }, "Open the full passport"),
  );
}
