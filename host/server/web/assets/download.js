/**
 * Fetches a passport as text, since parsing it here would hide duplicate keys from the verifier.
 * The extension runs this inside a page, so it must use nothing from outside its own body.
 *
 * @param {string} url
 * @returns {Promise<{text: string} | {error: string}>}
 */
export async function download(url) {
  const limit = 1 << 20;
  try {
    const reply = await fetch(url, {
      headers: { accept: "application/json" },
      cache: "no-store",
      credentials: "omit",
      referrerPolicy: "no-referrer",
      signal: AbortSignal.timeout(20_000),
    });
    if (!reply.ok || !reply.body) return { error: `the server answered ${reply.status}` };
    const reader = reply.body.pipeThrough(new TextDecoderStream("utf-8", { fatal: true })).getReader();
    let text = "";
    for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
      text += piece.value;
      if (text.length > limit) {
        await reader.cancel();
        return { error: "it is larger than 1 MiB" };
      }
    }
    return { text };
  } catch {
    return { error: "it could not be fetched" };
  }
}
