import { button, el, facts, fill, note, part, plain, reason, time } from "./dom.js";

/** @import { Api } from "./console-api.js" */
/** @import { Approval } from "./types.js" */

const RISKS = ["low", "medium", "high", "critical"];
/** Characters that take no room, behind which an instruction could pass an owner unread. */
const INVISIBLE = /[\p{Cf}\p{Default_Ignorable_Code_Point}]/gu;

/** A card outlives each poll, so that a half-written comment does. @type {Map<string, HTMLElement>} */
const cards = new Map();

/** @param {Approval[] | undefined} approvals Absent if the token may not see them. @param {Api} api */
export function showApprovals(approvals, api) {
  const pending = new Map(
    approvals
      ?.filter(({ state }) => state === "pending")
      .map((approval) => [`${approval.id} ${approval.expires} ${approval.content !== null}`, approval]),
  );
  for (const [key, approval] of pending) {
    if (!cards.has(key)) cards.set(key, part("approvals").appendChild(card(approval, api)));
  }
  // A card that left would move the next one's Approve button under the pointer.
  const isPointedAt = part("approvals").matches(":hover") && pending.size > 0;
  for (const [key, element] of cards) {
    if (pending.has(key)) continue;
    element.querySelector("fieldset")?.setAttribute("disabled", "");
    if (isPointedAt) continue;
    element.remove();
    cards.delete(key);
  }
  const waiting = pending.size > 0 ? `${pending.size} waiting, oldest first.` : "Nothing is waiting.";
  const status = approvals ? waiting : "Approvals take a token with the `approve` scope.";
  if (part("waiting").textContent !== status) fill(part("waiting"), status);
}

/** @param {Approval} approval @param {Api} api */
function card({ id, expires, record: { body }, content }, api) {
  const risk = el(
    "select",
    { "aria-label": "Risk" },
    ...RISKS.map((name) => el("option", { value: name }, `${name} risk`)),
  );
  risk.value = "high";
  const comment = el("input", { "aria-label": "Comment", placeholder: "Comment, recorded in the clear" });
  const result = el("p", { role: "status" });
  const review = async (/** @type {boolean} */ approve) => {
    controls.disabled = true;
    try {
      const answer = { approve, risk: risk.value, comment: comment.value || undefined };
      const { sequence } = await api.call(`approvals/${encodeURIComponent(id)}`, answer);
      fill(result, `${approve ? "Approved" : "Rejected"}, in record ${sequence}.`);
    } catch (error) {
      controls.disabled = false;
      fill(result, el("span", { class: "error" }, `The review was not confirmed: ${reason(error)}.`));
    }
  };
  const controls = el(
    "fieldset",
    { class: "row", "aria-label": "Review" },
    comment,
    risk,
    el(
      "span",
      { class: "answers" },
      button("Reject", () => review(false)),
      button("Approve", () => review(true), { class: "primary" }),
    ),
  );
  return el(
    "li",
    { class: "approval stack escalate" },
    facts([
      ["Who", body?.principal],
      ["Wants to", `${body?.action} ${body?.resource}`],
      ["Held because", plain(body?.decision?.reasons ?? body?.decision?.policies)],
      ["Conditions", plain(body?.decision?.conditions)],
      ["Lapses", time(expires)],
    ]),
    content === null
      ? note("The server no longer holds the content. It shows again once the agent retries.")
      : el("pre", {}, JSON.stringify(content, null, 2).replace(INVISIBLE, spelledOut)),
    controls,
    result,
  );
}

/** @param {string} character */
const spelledOut = (character) => `\\u{${character.codePointAt(0)?.toString(16)}}`;
