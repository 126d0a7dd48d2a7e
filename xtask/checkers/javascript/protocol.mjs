// Turns a request into an answer, both as test-vectors/README.md describes them.

import { canonical, DIALECTS } from "./canon.mjs";
import * as invoance from "./invoance.mjs";
import { parse, stringify } from "./json.mjs";
import * as posw from "./posw.mjs";
import { attempt, Refusal } from "./refusal.mjs";
import * as schemapin from "./schemapin.mjs";
import * as vaos from "./vaos.mjs";
import * as vectorpin from "./vectorpin.mjs";
import * as vin from "./vin.mjs";

/** @import { Dtype } from "./embedding.mjs" */
/** @import { Json } from "./json.mjs" */

/**
 * @typedef {{
 *   alg: "ed25519" | "p256" | "hmac", id?: string, public?: string, private?: string,
 *   valid_from?: number, valid_until?: number, revoked?: boolean,
 * }} Key
 *
 * @typedef {{
 *   fill?: number, trust_embedded_key?: boolean,
 *   protocol?: number, dtype?: Dtype, extra?: Record<string, string>, model?: string,
 *   model_hash?: string, vector?: {dtype: Dtype, hex: string}, source?: string,
 *   record_id?: string, collection_id?: string, tenant_id?: string, min_protocol?: number,
 *   pinned_from?: number, pinned_until?: number,
 *   nonce?: string, skew?: number, max_lifetime?: number, allow_stripped_text?: boolean,
 *   require_attestation?: boolean, prior?: string[], nonce_capacity?: number,
 *   target?: "python" | "go" | "go1.21", well_known?: string, attestation_id?: string,
 * }} Options
 *
 * @typedef {{
 *   op: string, format: string, document: string, keys: Key[], now: number, options: Options,
 * }} Request
 *
 * @typedef {{
 *   ok: boolean, reason?: string, signed_hex?: string, signature?: string, warnings?: string[],
 *   dialect?: string, document?: string,
 * }} Answer
 */

/** @typedef {Request & {warnings: Set<string>}} Job A request, and the warnings raised so far. */
/** @typedef {{signed: Buffer, signature?: string, dialect?: string, document?: Json}} Outcome */
/** @typedef {(job: Job) => Outcome} Operation Succeeds, or throws a Refusal. */

/** @type {Operation} */
const canon = (job) => ({ signed: canonical(parse(job.document), job.format, job.warnings) });

/** @type {Map<string, Operation>} */
const OPERATIONS = new Map([["score posw", posw.score]]);
for (const dialect of Object.keys(DIALECTS)) OPERATIONS.set(`canon ${dialect}`, canon);
for (const [name, format] of Object.entries({ vectorpin, vin, posw, schemapin, invoance, vaos })) {
  OPERATIONS.set(`sign ${name}`, format.sign).set(`verify ${name}`, format.verify);
}

/**
 * Throws if the request itself, as opposed to its document, is malformed.
 * @param {Request} request
 * @returns {Answer}
 */
export function answer(request) {
  const operation = OPERATIONS.get(`${request.op} ${request.format}`);
  if (!operation) throw new Error(`cannot ${request.op} ${request.format}`);
  const { fill } = request.options;
  /** @type {Job} */
  const job = { ...request, warnings: new Set() };
  if (fill !== undefined) job.document = job.document.replaceAll("@@@", "a".repeat(fill));

  const outcome = attempt(() => operation(job));
  if (outcome instanceof Refusal) return { ok: false, reason: outcome.message };
  const { signed, signature, dialect, document } = outcome;
  // What a verifier warns of, a signer refuses.
  if (signature && job.warnings.has("rounded_number")) {
    return { ok: false, reason: "rounded_number" };
  }
  return {
    ok: true,
    signed_hex: signed.toString("hex"),
    signature,
    warnings: [...job.warnings],
    dialect,
    document: document === undefined ? undefined : stringify(document),
  };
}
