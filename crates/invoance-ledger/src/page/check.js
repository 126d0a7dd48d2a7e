const box = /** @type {HTMLTextAreaElement} */ (document.getElementById("text"));
const picker = /** @type {HTMLInputElement} */ (document.getElementById("file"));
const result = /** @type {HTMLElement} */ (document.getElementById("result"));
const parts = { input_hash: "input", output_hash: "output", payload_hash: "whole request" };
let latest = 0;

/**
 * The parts of the attestation that have these bytes.
 * @param {BufferSource} bytes
 * @returns {Promise<string>}
 */
async function matching(bytes) {
  const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes));
  const hex = Array.from(digest, (byte) => byte.toString(16).padStart(2, "0")).join("");
  const shown = (/** @type {string} */ id) => document.getElementById(id)?.textContent;
  const same = Object.entries(parts).filter(([id]) => shown(id) === hex);
  return same.map(([, name]) => name).join(" and ");
}

/**
 * @param {string | File} given
 * @returns {Promise<[string, string]>} a class and a sentence
 */
async function judge(given) {
  if (!crypto.subtle) {
    return ["verdict near", "Browsers compute hashes only on pages that come over HTTPS."];
  }
  const encode = (/** @type {string} */ text) => new TextEncoder().encode(text);
  const exact = await matching(given instanceof File ? await given.arrayBuffer() : encode(given));
  if (exact) {
    return ["verdict good", `Match: this is exactly the attested ${exact}.`];
  }
  // A text box turns every line end into LF, and pasting often adds or drops the last one.
  const text = (given instanceof File ? await given.text() : given).replaceAll("\r\n", "\n");
  for (const near of [text, text.replace(/\n+$/, ""), `${text}\n`]) {
    for (const spelled of [near, near.replaceAll("\n", "\r\n")]) {
      const part = await matching(encode(spelled));
      if (part) {
        return ["verdict near", `Nearly: this is the attested ${part} apart from line ends.`];
      }
    }
  }
  return ["verdict bad", "No match: this is neither the attested input nor the output."];
}

/** @param {string | File | undefined} given */
async function show(given) {
  const turn = ++latest;
  const unreadable = () => ["verdict bad", "The file cannot be read."];
  const verdict = given ? await judge(given).catch(unreadable) : ["", ""];
  if (turn === latest) {
    [result.className, result.textContent] = verdict;
  }
}

box.addEventListener("input", () => {
  picker.value = "";
  show(box.value);
});
picker.addEventListener("change", () => {
  box.value = "";
  show(picker.files?.[0]);
});
