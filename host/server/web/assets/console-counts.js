import { count, el, note, svg, time } from "./dom.js";
import { legend, OUTCOMES } from "./outcomes.js";

/** @import { Counts, LedgerRecord } from "./types.js" */

const BARS = 40;
/** @type {[number, string][]} */
const STEPS = [
  [1, "second"],
  [10, "10 seconds"],
  [60, "minute"],
  [600, "10 minutes"],
  [3600, "hour"],
  [21_600, "6 hours"],
  [86_400, "day"],
  [2_592_000, "30 days"],
];

/** Stacked bars, at the finest step that fits. @param {LedgerRecord[]} records */
export function counts(records) {
  const decisions = records.flatMap(({ body, timestamp }) =>
    body?.decision ? [{ outcome: body.decision.outcome, second: Date.parse(timestamp) / 1000 }] : [],
  );
  if (decisions.length === 0) return [note("No decision is among the latest records.")];
  const seconds = decisions.map(({ second }) => second);
  const [first, last] = [Math.min(...seconds), Math.max(...seconds)];
  const [step, unit] = STEPS.find(([size]) => last - first < size * (BARS - 1)) ?? STEPS[STEPS.length - 1];
  const start = Math.floor(last / step) - BARS + 1;

  /** @type {Counts[]} */
  const buckets = Array.from({ length: BARS }, () => ({}));
  /** @type {Counts} */
  const totals = {};
  for (const { outcome, second } of decisions) {
    for (const tally of [totals, buckets[Math.max(0, Math.floor(second / step) - start)]]) {
      tally[outcome] = (tally[outcome] ?? 0) + 1;
    }
  }
  const peak = Math.max(...buckets.map((bucket) => Object.values(bucket).reduce((sum, n) => sum + n, 0)));
  const caption = `Among the latest ${count(records.length, "record")}; one bar for each ${unit}, peak ${peak}`;
  const frame = {
    viewBox: `0 0 ${BARS} ${peak}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": caption,
  };
  const edge = (/** @type {number} */ index) =>
    time(new Date((start + index) * step * 1000).toISOString(), { dateStyle: "short", timeStyle: "medium" });
  return [
    legend(totals),
    el(
      "div",
      {},
      svg(
        "svg",
        { class: "bars", ...frame },
        ...buckets.flatMap((bucket, index) => bar(bucket, index, peak)),
      ),
      el("p", { class: "axis note" }, edge(0), edge(BARS)),
    ),
    note(`${caption}.`),
  ];
}

/** @param {Counts} bucket @param {number} index @param {number} floor */
function bar(bucket, index, floor) {
  let y = floor;
  return OUTCOMES.filter((outcome) => bucket[outcome]).map((outcome) => {
    const height = bucket[outcome];
    y -= height;
    return svg(
      "rect",
      { class: outcome, x: index + 0.1, y, width: 0.8, height },
      svg("title", {}, `${height} ${outcome}`),
    );
  });
}
