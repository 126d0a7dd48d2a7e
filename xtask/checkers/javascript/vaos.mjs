// VAOS 1.0 receipts, and the draft `v2=` signature: docs/vaos.md.

import { createHmac, timingSafeEqual } from "node:crypto";
import { fromBase64 } from "./bytes.mjs";
import { canonical, Ordered } from "./canon.mjs";
import * as ed25519 from "./ed25519.mjs";
import {
  hasProtoMember, isBetween, isObject, isString, isWhole, Num, parseObject, pick,
} from "./json.mjs";
import { need } from "./refusal.mjs";
import { parseTime } from "./time.mjs";
import { judge, keysOf } from "./trust.mjs";

/** @import { Json, JsonObject } from "./json.mjs" */
/** @import { Job, Key, Operation } from "./protocol.mjs" */

const MALFORMED = "parse_error";
const PROJECTED = [
  "id", "agentName", "modelUsed", "input", "output", "safetyResult", "durationMs", "createdAt",
];
const TEXT_FIELDS = ["id", "agentName", "modelUsed", "createdAt"];
const VERDICT_FIELDS = ["jailbreak", "pii", "content", "critic"];

/** @type {(value: Json | undefined, max?: number) => boolean} */
const isCount = (value, max) => isWhole(value) && isBetween(value, 0, max);

/** @param {string} signature */
const algorithmOf = (signature) =>
  signature.startsWith("v1=") ? "hmac" : signature.startsWith("v2=") ? "ed25519" : undefined;

/** @param {Key} key */
const secretOf = (key) => Buffer.from(key.private ?? "", "hex");

/** @type {(key: Key, signed: Buffer) => string} */
const mac = (key, signed) =>
  `v1=${createHmac("sha256", secretOf(key)).update(signed).digest("hex")}`;

/** @type {(key: Key, signed: Buffer, signature: string) => boolean} */
function verifies(key, signed, signature) {
  if (key.alg === "ed25519") return ed25519.verifies(key, signed, fromBase64(signature.slice(3)));
  const [given, expected] = [Buffer.from(signature), Buffer.from(mac(key, signed))];
  return given.length === expected.length && timingSafeEqual(given, expected);
}

/**
 * The first steps of signing and verifying. `conforms` says whether sections 4 and 5 are obeyed.
 * @param {Job} job
 */
function readReceipt(job) {
  need(keysOf(job, "hmac").every((key) => secretOf(key).length >= 16), "unusable_secret");
  const receipt = parseObject(job.document);
  const safety = receipt.get("safetyResult");
  need(TEXT_FIELDS.every((key) => isString(receipt.get(key))), MALFORMED);
  need(isObject(safety) && receipt.get("durationMs") instanceof Num, MALFORMED);
  const conforms =
    receipt.has("input") &&
    receipt.has("output") &&
    isCount(receipt.get("durationMs")) &&
    parseTime(receipt.get("createdAt")) !== undefined &&
    [...pick(safety, VERDICT_FIELDS).values()].every((it) => it === "pass" || it === "fail") &&
    (!safety.has("quality") || isCount(safety.get("quality"), 100));
  const projection = new Ordered([["v", new Num(1)], ...pick(receipt, PROJECTED)]);
  return { receipt, projection, conforms };
}

/**
 * Returns `signature` and the entries of `signatures`, in that order.
 * @param {JsonObject} receipt
 */
function readSignatures(receipt) {
  const list = receipt.get("signatures") ?? [];
  need(Array.isArray(list) && list.length <= 16, MALFORMED);
  const all = [...pick(receipt, ["signature"]).values(), ...list];
  need(all.length > 0 && all.every(isString), MALFORMED);
  return all;
}

/** @type {Operation} */
export function sign(job) {
  const [key] = job.keys;
  const { receipt, projection, conforms } = readReceipt(job);
  need(conforms, MALFORMED);
  need(!hasProtoMember(projection), "proto_member");
  const signed = canonical(projection, "javascript", job.warnings);
  const signature =
    key.alg === "hmac" ? mac(key, signed) : `v2=${ed25519.sign(key, signed).toString("base64")}`;
  return { signed, signature, document: receipt.set("signature", signature) };
}

/** @type {Operation} */
export function verify(job) {
  const { receipt, projection, conforms } = readReceipt(job);
  const signatures = readSignatures(receipt);
  const signed = canonical(projection, "javascript", job.warnings);
  /** @param {string} reason */
  const blame = (reason) => (hasProtoMember(projection) ? "proto_member" : reason);
  const echo = receipt.get("canonical");
  need(echo === undefined || echo === signed.toString(), blame("canonical_mismatch"));

  const primary = receipt.get("signature");
  need(primary !== "unsigned", "unsigned");
  need(signatures.some(algorithmOf), "unsupported_signature");
  /** @param {string} signature */
  const keysFor = (signature) => keysOf(job, algorithmOf(signature));
  const usable = signatures.filter((signature) => keysFor(signature).length > 0);
  need(usable.length > 0, "unknown_key");
  const deciding = usable[0] === primary ? [primary] : usable;
  const signers = deciding.flatMap((signature) =>
    keysFor(signature).filter((key) => verifies(key, signed, signature)),
  );
  need(signers.length > 0, blame("signature_invalid"));
  judge(job, signers, parseTime(receipt.get("createdAt"))?.seconds);
  if (!conforms) job.warnings.add("nonconforming_field");
  return { signed };
}
