// The form in which a viewer pins an issuer. It never offers the passport's own key: that would be
// taking the passport's word for who signed it.

import { button, el, fill, note } from "./dom.js";

const KEY = /^[A-Za-z0-9+/]{42}[AEIMQUYcgkosw048]=$/;

/** @param {string} pin @param {(pin: string) => unknown} onChange */
export function pinForm(pin, onChange) {
  const input = el("input", {
    id: "pin",
    autocomplete: "off",
    spellcheck: "false",
    "aria-describedby": "pin-error",
  });
  input.value = pin;
  const error = el("p", { id: "pin-error", class: "error", role: "alert" });
  const change = (/** @type {string} */ key) => {
    input.value = key;
    fill(error);
    onChange(key);
  };
  const form = el(
    "form",
    {},
    el("label", { for: "pin" }, "Issuer's identity key"),
    note("Get it from the operator by another way than this site."),
    el(
      "div",
      { class: "row" },
      input,
      el("button", { class: "primary" }, "Pin"),
      button("Forget", () => change("")),
    ),
    error,
  );
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (KEY.test(input.value.trim())) change(input.value.trim());
    else fill(error, "A key is 44 characters of base64, as `podseal identity` prints it.");
  });
  return form;
}
