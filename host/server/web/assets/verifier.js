// Calls podseal-record, compiled to WebAssembly. No check is made in JavaScript.

/** @import { ChainReport, Report } from "./types.js" */

const LINES_AT_ONCE = 200;

/** @type {Promise<WebAssembly.Module> | undefined} */
let compiled;

async function compile() {
  const reply = await fetch(new URL("verifier.wasm", import.meta.url), { credentials: "omit" });
  if (!reply.ok) throw new Error(`the verifier did not load (status ${reply.status})`);
  return WebAssembly.compile(await reply.arrayBuffer());
}

/** A fresh instance for each document, so that none can affect the next. @param {string} pin */
async function instantiate(pin) {
  compiled ??= compile().catch((error) => {
    compiled = undefined;
    throw error;
  });
  const { exports } = await WebAssembly.instantiate(await compiled);
  const functions = /** @type {Record<string, (...numbers: number[]) => number>} */ (exports);
  const memory = /** @type {WebAssembly.Memory} */ (exports.memory);
  const keysLength = new TextEncoder().encode(pin).length;

  return (/** @type {"passport" | "chain"} */ name, /** @type {string} */ text) => {
    const input = new TextEncoder().encode(pin + text);
    // Memory may grow in any call, which detaches the views made before it.
    const start = functions.reserve(input.length);
    new Uint8Array(memory.buffer, start, input.length).set(input);
    const length = functions[name](keysLength, Date.now());
    const answer = JSON.parse(
      new TextDecoder().decode(new Uint8Array(memory.buffer, functions.buffer(), length)),
    );
    if (answer.error) throw new Error(answer.error);
    return answer;
  };
}

/** @param {string} text @param {string} pin Trusted keys, with spaces between. @returns {Promise<Report>} */
export async function verifyPassport(text, pin) {
  return (await instantiate(pin))("passport", text);
}

/**
 * @param {string} text @param {string} pin @param {(fraction: number) => void} onProgress
 * @returns {Promise<ChainReport>}
 */
export async function verifyChain(text, pin, onProgress) {
  const call = await instantiate(pin);
  const lines = text.split("\n");
  for (let end = LINES_AT_ONCE; ; end += LINES_AT_ONCE) {
    const report = call("chain", lines.slice(end - LINES_AT_ONCE, end).join("\n"));
    if (report.line || end >= lines.length) return report;
    onProgress(end / lines.length);
    await new Promise((resolve) => setTimeout(resolve));
  }
}
