// Invoance statements: docs/invoance.md.

import { isUtf8 } from "node:buffer";
import { isDeepStrictEqual } from "node:util";
import { fromHex, sha256Hex } from "./bytes.mjs";
import { byCodePoint, canonical, Ordered } from "./canon.mjs";
import * as ed25519 from "./ed25519.mjs";
import {
  isBetween, isObject, isString, Num, object, omit, parseObject, pick, stringAt,
} from "./json.mjs";
import { attempt, need, Refusal } from "./refusal.mjs";
import { formatTime, parseTime } from "./time.mjs";
import { checkCarriedKey } from "./trust.mjs";

/** @import { Json, JsonObject } from "./json.mjs" */
/** @import { Job, Operation } from "./protocol.mjs" */

const MALFORMED = "invalid_payload";
const TYPES = ["output", "decision", "approval"];
const MODEL = ["model_provider", "model_name", "model_version"];
const SUBJECT_IDS = ["user_id", "session_id"];
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const FIELDS = [
  "attestation_id", "tenant_id", "attestation_type", "input_hash", "output_hash", "payload_hash",
  ...MODEL, "created_at",
];

/**
 * Reads `payload` or `context`: the strings named by `keys`, none empty, and nothing else.
 * @type {(block: Json | undefined, keys: string[], missing: string) => JsonObject}
 */
function readBlock(block, keys, missing) {
  need(block !== undefined && block !== null, missing);
  need(isObject(block) && omit(block, ...keys).size === 0, MALFORMED);
  for (const key of keys) {
    const value = block.get(key) ?? "";
    need(isString(value), MALFORMED);
    need(value !== "", missing);
  }
  return new Ordered(pick(block, keys));
}

/** @type {(subject: Json | undefined) => JsonObject | undefined} */
function readSubject(subject) {
  if (subject === undefined || subject === null) return undefined;
  need(isObject(subject), MALFORMED);
  const ids = [...pick(subject, SUBJECT_IDS)].filter(([, id]) => id !== null);
  need(ids.every(([, id]) => isString(id)), MALFORMED);
  const extras = [...omit(subject, ...SUBJECT_IDS)];
  need(extras.length <= 20, "subject_too_many_keys");
  const ordered = new Ordered([...ids, ...extras.sort(([a], [b]) => byCodePoint(a, b))]);
  need(canonical(ordered, "serde").length <= 8192, "subject_too_large");
  return ordered;
}

/**
 * Checks an envelope. Returns the statement fields that it fixes, in the statement's order, and
 * the fields that only the record repeats.
 * @type {(request: Json, job: Job) => {stated: JsonObject, echoed: Record<string, Json>}}
 */
function readEnvelope(request, job) {
  need(isObject(request), MALFORMED);
  need(omit(request, "type", "payload", "context", "subject", "trace_id").size === 0, MALFORMED);
  const type = request.get("type") ?? "";
  need(isString(type), MALFORMED);
  need(TYPES.includes(type), "invalid_attestation_type");
  const payload = readBlock(request.get("payload"), ["input", "output"], "empty_payload");
  const context = readBlock(request.get("context"), MODEL, "invalid_context");
  const subject = readSubject(request.get("subject"));
  const trace = request.get("trace_id") ?? undefined;
  need(trace === undefined || (isString(trace) && UUID.test(trace)), MALFORMED);
  const trace_id = trace?.toLowerCase();

  const envelope = new Ordered(object({ type, payload, context, subject, trace_id }));
  const bytes = canonical(envelope, "serde", job.warnings);
  need(bytes.length <= 2 ** 20, "payload_too_large");
  return {
    stated: object({
      attestation_type: type,
      input_hash: sha256Hex(stringAt(payload, "input", MALFORMED)),
      output_hash: sha256Hex(stringAt(payload, "output", MALFORMED)),
      payload_hash: sha256Hex(bytes),
      ...Object.fromEntries(context),
    }),
    echoed: {
      subject_user_id: subject?.get("user_id") ?? null,
      subject_session_id: subject?.get("session_id") ?? null,
      trace_id: trace_id ?? null,
    },
  };
}

/** @param {Buffer} bytes */
function readStatement(bytes) {
  need(isUtf8(bytes), "invalid_statement");
  const statement = parseObject(bytes.toString(), "invalid_statement");
  const complete = FIELDS.every((key) => isString(statement.get(key)));
  const dated = parseTime(statement.get("created_at"));
  need(isBetween(statement.get("v"), 1, 1) && complete && dated, "invalid_statement");
  return statement;
}

/** @type {(record: JsonObject, statement: JsonObject, job: Job) => void} */
function compareRecord(record, statement, job) {
  for (const key of [...FIELDS, "attestation_hash"]) {
    const claimed = record.get(key) ?? null;
    const stated = statement.get(key === "attestation_hash" ? "payload_hash" : key);
    if (claimed === null) {
      if (key !== "payload_hash") job.warnings.add("record_field_missing");
    } else if (key === "created_at") {
      need(isDeepStrictEqual(parseTime(claimed), parseTime(stated)), "record_mismatch");
    } else need(claimed === stated, "record_mismatch");
  }
}

/** @type {Operation} */
export function sign(job) {
  const [key] = job.keys;
  const request = parseObject(job.document, MALFORMED);
  const { stated, echoed } = readEnvelope(request, job);
  const statement = object({
    v: new Num(1),
    attestation_id: job.options.attestation_id?.toLowerCase(),
    tenant_id: job.options.tenant_id?.toLowerCase(),
    ...Object.fromEntries(stated),
    created_at: formatTime(job.now),
  });
  const signed = canonical(new Ordered(statement), "serde");
  const signature = ed25519.sign(key, signed).toString("hex");
  const record = object({
    ...Object.fromEntries(omit(statement, "v", "payload_hash")),
    attestation_hash: statement.get("payload_hash"),
    signed_payload: signed.toString("hex"),
    signature,
    signature_alg: "ed25519",
    public_key: ed25519.publicKey(key).toString("hex"),
    ...echoed,
    retention_policy: "indefinite",
    expires_at: null,
    access_tier: "active",
  });
  return { signed, signature, document: object({ record, request }) };
}

/** @type {Operation} */
export function verify(job) {
  const document = parseObject(job.document);
  const bare = !document.has("record");
  const record = bare ? document : document.get("record");
  need(isObject(record), "parse_error");
  const [signed, key, signature] = ["signed_payload", "public_key", "signature"].map((name) =>
    fromHex(stringAt(record, name, "parse_error")),
  );
  need(signed && key?.length === 32, "parse_error");
  need(!record.has("signature_alg") || record.get("signature_alg") === "ed25519", "parse_error");
  const request = bare ? undefined : document.get("request");
  const envelope = request === undefined ? undefined : readEnvelope(request, job);

  // A key's window needs the statement's time, but a bad statement is reported after the signature.
  const statement = attempt(() => readStatement(signed));
  const created = statement instanceof Refusal ? undefined : statement.get("created_at");
  checkCarriedKey(job, key, { signed, signature, time: parseTime(created)?.seconds });
  if (statement instanceof Refusal) throw statement;
  compareRecord(record, statement, job);

  if (envelope) {
    const { stated, echoed } = envelope;
    const agrees = (/** @type {string} */ name) => stated.get(name) === statement.get(name);
    need(agrees("input_hash"), "input_hash_mismatch");
    need(agrees("output_hash"), "output_hash_mismatch");
    need([...stated.keys()].every(agrees), "payload_hash_mismatch");
    for (const [name, value] of Object.entries(echoed)) {
      let claimed = record.get(name) ?? value;
      if (name === "trace_id" && isString(claimed)) claimed = claimed.toLowerCase();
      need(claimed === value, "record_mismatch");
    }
  }
  return { signed };
}
