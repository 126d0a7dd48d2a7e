// Which keys are trusted, under the rules of docs/keys.md.

import * as ed25519 from "./ed25519.mjs";
import { need } from "./refusal.mjs";
import { inWindow } from "./time.mjs";

/** @import { Job, Key } from "./protocol.mjs" */
/** @typedef {{signed: Buffer, signature: Buffer | undefined, time: number | undefined}} Claim */

/** @type {(job: Job, alg: Key["alg"] | undefined) => Key[]} */
export const keysOf = (job, alg) => job.keys.filter((key) => key.alg === alg);

/** @type {(a: Key, b: Key) => boolean} */
const sameKey = (a, b) => a.alg === b.alg && (a.public ?? a.private) === (b.public ?? b.private);

/**
 * Returns the first of `entries` that is in force. A key revoked under any id is refused.
 * @type {(job: Job, entries: Key[], time: number | undefined) => Key}
 */
export function judge(job, entries, time) {
  const revoked = job.keys.filter((key) => key.revoked);
  const live = entries.filter((entry) => !revoked.some((key) => sameKey(key, entry)));
  need(live.length > 0, "key_revoked");
  const current = live.find((key) => inWindow(time, key.valid_from, key.valid_until));
  need(current, "key_expired");
  return current;
}

/** @type {(job: Job, entries: Key[], claim: Claim) => void} */
function checkClaim(job, entries, { signed, signature, time }) {
  const signers = entries.filter((key) => ed25519.verifies(key, signed, signature));
  judge(job, signers.length > 0 ? signers : entries, time);
  need(signers.length > 0, "signature_invalid");
}

/**
 * Checks the signature of a document that names its key. A key without an id stands for any
 * name that no other key has.
 * @type {(job: Job, kid: string, claim: Claim) => void}
 */
export function checkNamedKey(job, kid, claim) {
  const keys = keysOf(job, "ed25519");
  const id = keys.some((key) => key.id === kid) ? kid : undefined;
  const entries = keys.filter((key) => key.id === id);
  need(entries.length > 0, "unknown_key");
  checkClaim(job, entries, claim);
}

/**
 * Checks the signature of a document that carries its key.
 * @type {(job: Job, publicKey: Buffer, claim: Claim) => void}
 */
export function checkCarriedKey(job, publicKey, claim) {
  /** @type {Key} */
  const carried = { alg: "ed25519", public: publicKey.toString("hex") };
  const entries = job.keys.filter((key) => sameKey(key, carried));
  if (entries.length === 0) {
    need(job.options.trust_embedded_key, "untrusted_key");
    job.warnings.add("embedded_key");
    entries.push(carried);
  }
  checkClaim(job, entries, claim);
}
