// Every value that reaches a page goes through here as a text node, so none can become markup.

/** @typedef {Node | string | number | false | null | undefined} Child */
/** @typedef {Record<string, string | number>} Attributes */
/** @typedef {"good" | "caution" | "bad" | "neutral" | "info"} Tone */

/** Controls and direction overrides, with which a name could pass for another or hide what follows. */
const DECEPTIVE = /(?![\n\t])[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;
const SHIELD = "M12 2.5 4.5 5.5v6c0 4.7 3.1 8.3 7.5 10 4.4-1.7 7.5-5.3 7.5-10v-6z";
const MARKS = {
  good: "m8.5 12 2.5 2.5 4.5-5",
  caution: "M12 7.5v5m0 3.2v.1",
  bad: "m9.3 9 5.4 5.4m0-5.4-5.4 5.4",
  neutral: "M9.8 9.6a2.2 2.2 0 1 1 3.3 1.9c-.7.4-1.1.8-1.1 1.5m0 2.8v.1",
  info: "",
};

/** @template {Element} E @param {E} element @param {...Child} children */
export function fill(element, ...children) {
  const shown = children.filter((child) => child !== false && child !== null && child !== undefined);
  element.replaceChildren(
    ...shown.map((child) => (child instanceof Node ? child : plain(child).replace(DECEPTIVE, "\ufffd"))),
  );
  return element;
}

/** @template {Element} E @param {E} element @param {Attributes} attributes @param {Child[]} children */
function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return fill(element, ...children);
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Attributes} attributes @param {...Child} children
 */
export function el(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {...Child} children */
export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function part(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no \`${id}\``);
  return element;
}

/** @param {string} label @param {() => unknown} action @param {Attributes} attributes */
export function button(label, action, attributes = {}) {
  const element = el("button", { type: "button", ...attributes }, label);
  element.addEventListener("click", action);
  return element;
}

/** Each tone has its own mark, so that colour is never the only sign. @param {Tone} tone */
export function shield(tone) {
  const attributes = { class: `shield ${tone}`, viewBox: "0 0 24 24", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: SHIELD }), svg("path", { d: MARKS[tone] }));
}

/** @param {Child} label @param {string} tone */
export const chip = (label, tone = "neutral") => el("span", { class: `chip ${tone}` }, label);

/** @param {string | undefined} text */
export const code = (text) => (text ? el("code", {}, text) : undefined);

/** @param {...Child} children */
export const note = (...children) => el("p", { class: "note" }, ...children);

/** A link if the URL is https, and otherwise its text. @param {string | undefined} url */
export function link(url) {
  if (!url || !URL.canParse(url) || new URL(url).protocol !== "https:") return url;
  // The parsed form is shown, so that what is read is where it leads.
  const { href } = new URL(url);
  return el("a", { href, rel: "noopener noreferrer", target: "_blank" }, href);
}

/** @param {string | undefined} text @param {Intl.DateTimeFormatOptions} format */
export function time(text, format = { dateStyle: "medium", timeStyle: "short" }) {
  if (!text || Number.isNaN(Date.parse(text))) return text;
  return el("time", { datetime: text, title: text }, new Date(text).toLocaleString(undefined, format));
}

/** Rows without a value are left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const given = rows.filter(([, value]) => value || value === 0);
  const row = (/** @type {[string, Child]} */ [name, value]) =>
    el("div", {}, el("dt", {}, name), el("dd", {}, value));
  return given.length > 0 && el("dl", { class: "facts" }, ...given.map(row));
}

/** Any JSON value as one line. @param {unknown} value @returns {string} */
export function plain(value) {
  if (Array.isArray(value)) return value.map(plain).join(", ");
  return typeof value === "object" && value !== null ? JSON.stringify(value) : String(value ?? "");
}

/** @param {number} number @param {string} noun */
export const count = (number, noun) => `${number.toLocaleString()} ${noun}${number === 1 ? "" : "s"}`;

/** @param {unknown} error */
export const reason = (error) => (error instanceof Error ? error.message : String(error));
