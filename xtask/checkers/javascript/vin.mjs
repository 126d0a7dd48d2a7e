// VIN 0.1 receipts: docs/vin.md.

import { randomBytes } from "node:crypto";
import { fromBase64Url, sha256Hex } from "./bytes.mjs";
import { canonical, wellFormed } from "./canon.mjs";
import * as ed25519 from "./ed25519.mjs";
import { isObject, isString, isWhole, Num, object, parseObject, pick, stringAt } from "./json.mjs";
import { attempt, need } from "./refusal.mjs";
import { checkCarriedKey } from "./trust.mjs";

/** @import { Json, JsonObject } from "./json.mjs" */
/** @import { Job, Operation, Outcome } from "./protocol.mjs" */

const MALFORMED = "invalid_schema";
const LIFETIME = 600;
const NAMES = ["request_id", "action_type", "policy_id"];
const LLM_KEYS = ["provider", "model_id", "params"];
const SIGNED_TEXT = [
  ...NAMES, "node_pubkey", "nonce", "inputs_commitment", "constraints_commitment",
  "llm_commitment", "output_clean_hash", "output_transport_hash",
];

/** @type {(value: Json, job: Job) => string} */
const commit = (value, job) => sha256Hex(canonical(value, "jcs", job.warnings));

/** @param {string} text */
const textHash = (text) => sha256Hex(wellFormed(text));

/** @param {string} text */
const visible = (text) => text.replace(/\ufeff|[\ufe00-\ufe0f]|[\u{e0100}-\u{e01ef}]/gu, "");

/** @type {(document: JsonObject, key: string, schema: string) => JsonObject} */
function part(document, key, schema) {
  const value = document.get(key);
  need(isObject(value) && (!value.has("schema") || value.get("schema") === schema), MALFORMED);
  return value;
}

/** @param {JsonObject} document */
function readExchange(document) {
  const request = part(document, "request", "vin.action_request.v0");
  const output = part(document, "output", "vin.output.v0");
  const inputs = request.get("inputs");
  const constraints = request.get("constraints") ?? object({});
  const llm = request.get("llm") ?? object({});
  need(NAMES.every((key) => isString(request.get(key))), MALFORMED);
  need(inputs !== undefined && isObject(constraints) && isObject(llm), MALFORMED);
  const clean = stringAt(output, "clean_text", MALFORMED);
  const text = output.has("text") ? stringAt(output, "text", MALFORMED) : undefined;
  return { request, inputs, constraints, llm, clean, text };
}

/**
 * Returns the `type` of a receipt's attestation or payment.
 * @type {(receipt: JsonObject, key: string) => string}
 */
function typeOf(receipt, key) {
  const value = receipt.get(key);
  if (value === undefined) return "none";
  need(isObject(value), MALFORMED);
  return stringAt(value, "type", MALFORMED);
}

/** @param {JsonObject} receipt */
function readReceipt(receipt) {
  const [iat, exp] = [receipt.get("iat"), receipt.get("exp")];
  need(receipt.has("schema") && isWhole(iat) && isWhole(exp), MALFORMED);
  need(SIGNED_TEXT.every((key) => isString(receipt.get(key))), MALFORMED);
  const key = fromBase64Url(stringAt(receipt, "node_pubkey", MALFORMED));
  const nonce = fromBase64Url(stringAt(receipt, "nonce", MALFORMED));
  need(key?.length === 32 && nonce?.length === 16, MALFORMED);
  typeOf(receipt, "payment");
  const attested = typeOf(receipt, "attestation") !== "none";
  return { iat: iat.value, exp: exp.value, key, nonce, attested };
}

/** @type {(receipt: JsonObject, job: Job) => Buffer} */
function signedBytes(receipt, job) {
  const payload = pick(receipt, [...SIGNED_TEXT, "iat", "exp", "attestation", "payment"]);
  return canonical(payload.set("schema", "vin.receipt_payload.v0"), "jcs", job.warnings);
}

/** @type {Operation} */
export function sign(job) {
  const [key] = job.keys;
  const document = parseObject(job.document, MALFORMED);
  const { request, inputs, constraints, llm, clean, text } = readExchange(document);
  need(text !== undefined, MALFORMED);
  const nonce = job.options.nonce ? Buffer.from(job.options.nonce, "hex") : randomBytes(16);
  const receipt = object({
    schema: "vin.receipt.v0",
    version: "0.1",
    node_pubkey: ed25519.publicKey(key).toString("base64url"),
    ...Object.fromEntries(pick(request, NAMES)),
    inputs_commitment: commit(inputs, job),
    constraints_commitment: commit(constraints, job),
    llm_commitment: commit(pick(llm, LLM_KEYS), job),
    output_clean_hash: textHash(clean),
    output_transport_hash: textHash(text),
    iat: new Num(job.now),
    exp: new Num(job.now + LIFETIME),
    nonce: nonce.toString("base64url"),
    attestation: document.get("attestation") ?? object({ type: "none" }),
    payment: document.get("payment") ?? object({ type: "none" }),
  });
  readReceipt(receipt);
  const signed = signedBytes(receipt, job);
  const signature = ed25519.sign(key, signed).toString("base64url");
  const exchange = pick(document, ["request", "output"]);
  return { signed, signature, document: exchange.set("receipt", receipt.set("sig", signature)) };
}

/**
 * @param {Job} job
 * @param {Set<string>} accepted The nonce store. The clock stands still, so no entry expires.
 * @returns {Outcome}
 */
function verifyOnce(job, accepted) {
  const { now, options, warnings } = job;
  const { skew = 0, max_lifetime = Infinity, nonce_capacity = Infinity } = options;
  const document = parseObject(job.document, MALFORMED);
  const { request, inputs, constraints, llm, clean, text } = readExchange(document);
  const receipt = part(document, "receipt", "vin.receipt.v0");
  const { iat, exp, key, nonce, attested } = readReceipt(receipt);
  const signature = fromBase64Url(stringAt(receipt, "sig", MALFORMED), warnings);
  need(text !== undefined || options.allow_stripped_text, MALFORMED);

  need(iat - skew <= now, "issued_in_future");
  need(now <= exp + skew, "expired");
  need(exp - iat <= max_lifetime, "lifetime_too_long");
  const entry = Buffer.concat([key, nonce]).toString("hex");
  need(!accepted.has(entry), "replay_detected");

  /** @type {(name: string, value: Json) => boolean} */
  const commits = (name, value) => receipt.get(`${name}_commitment`) === commit(value, job);
  need(commits("inputs", inputs) && commits("constraints", constraints), "commitment_mismatch");
  need(commits("llm", pick(llm, LLM_KEYS)) || commits("llm", llm), "commitment_mismatch");
  need(NAMES.every((name) => request.get(name) === receipt.get(name)), "request_mismatch");

  need(textHash(clean) === receipt.get("output_clean_hash"), "output_hash_mismatch");
  if (text === undefined || textHash(text) !== receipt.get("output_transport_hash")) {
    const stripped = text === undefined || visible(text) === visible(clean);
    need(options.allow_stripped_text && stripped, "output_hash_mismatch");
    warnings.add("transport_text_stripped");
  }

  // The protocol supplies no attestation check, so requiring one always fails.
  need(!options.require_attestation, "attestation_invalid");
  if (attested) warnings.add("attestation_not_checked");

  const signed = signedBytes(receipt, job);
  checkCarriedKey(job, key, { signed, signature, time: iat });
  need(accepted.size < nonce_capacity, "nonce_store_unavailable");
  accepted.add(entry);
  return { signed };
}

/** @type {Operation} */
export function verify(job) {
  const accepted = new Set();
  for (const document of job.options.prior ?? []) {
    attempt(() => verifyOnce({ ...job, document, warnings: new Set() }, accepted));
  }
  return verifyOnce(job, accepted);
}
