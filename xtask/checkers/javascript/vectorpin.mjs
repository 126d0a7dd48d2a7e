// VectorPin protocols 1 and 2: docs/vectorpin.md.

import { fromBase64Url, sha256Hex } from "./bytes.mjs";
import { canonical, wellFormed } from "./canon.mjs";
import * as ed25519 from "./ed25519.mjs";
import { fromJson, fromPacked } from "./embedding.mjs";
import {
  isObject, isString, isWhole, Num, object, omit, parseObject, pick, stringAt, stringify,
} from "./json.mjs";
import { need } from "./refusal.mjs";
import { formatTime, inWindow, parseTime } from "./time.mjs";
import { checkNamedKey } from "./trust.mjs";

/** @import { Dtype, Embedding } from "./embedding.mjs" */
/** @import { Json, JsonObject } from "./json.mjs" */
/** @import { Job, Operation } from "./protocol.mjs" */

const MALFORMED = "parse_error";
const REQUIRED_TEXT = ["model", "source_hash", "vec_hash", "ts", "kid", "sig"];
const MEMBERS = [...REQUIRED_TEXT, "v", "vec_dtype", "vec_dim", "model_hash", "extra"];
const SCOPES = /** @type {const} */ (["record", "collection", "tenant"]);
const RESERVED = SCOPES.map((scope) => `vectorpin.${scope}_id`);
const RECORD_ID = "vectorpin.record_id";

/** @param {string} text */
const nfc = (text) => text.normalize("NFC");

/** @param {Buffer | string} data */
const hash = (data) => `sha256:${sha256Hex(data)}`;

/** @param {string} text */
const sourceHash = (text) => hash(nfc(wellFormed(text)));

/**
 * Whether a value is text that protocol 2 allows.
 * @param {Json | undefined} text
 */
const isClean = (text, maxBytes = Infinity) =>
  isString(text) &&
  text === nfc(text) &&
  !/[^ -\u{10ffff}]|[\u202a-\u202e\u2066-\u2069]/u.test(text) &&
  Buffer.byteLength(text) <= maxBytes;

/** @type {(pin: JsonObject, extra: JsonObject, dim: number) => boolean} */
function fitsProtocol2(pin, extra, dim) {
  const text = (/** @type {string} */ key) => stringAt(pin, key, MALFORMED);
  const hashes = ["source_hash", "vec_hash", "model_hash"].filter((key) => pin.get(key) !== null);
  const time = parseTime(text("ts"));
  return (
    omit(pin, ...MEMBERS).size === 0 &&
    ["kid", "model"].every((key) => text(key) !== "" && isClean(text(key))) &&
    hashes.every((key) => !pin.has(key) || /^sha256:[0-9a-f]{64}$/.test(text(key))) &&
    time !== undefined &&
    formatTime(time.seconds) === text("ts") &&
    fromBase64Url(text("sig"))?.length === 64 &&
    extra.size <= 32 &&
    [...extra].every(([key, value]) => isClean(key, 128) && isClean(value, 1024)) &&
    dim >= 1 &&
    dim <= 2 ** 20 &&
    Buffer.byteLength(stringify(pin)) <= 65536
  );
}

/**
 * Checks a pin's version and form, and rebuilds its signed bytes.
 * @param {JsonObject} pin
 * @param {Job} job
 */
function readPin(pin, { options, warnings }) {
  const [v, dim, dtype] = [pin.get("v"), pin.get("vec_dim"), pin.get("vec_dtype")];
  need(isWhole(v), MALFORMED);
  need([1, 2].includes(v.value) && v.value >= (options.min_protocol ?? 1), "unsupported_version");

  const extra = pin.has("extra") ? pin.get("extra") : object({});
  const modelHash = pin.get("model_hash") ?? undefined;
  need(REQUIRED_TEXT.every((key) => isString(pin.get(key))), MALFORMED);
  need(isObject(extra) && (modelHash === undefined || isString(modelHash)), MALFORMED);
  need(dtype === "f32" || dtype === "f64", MALFORMED);
  need(isWhole(dim) && Number.isSafeInteger(dim.value) && dim.value >= 0, MALFORMED);
  need(v.value === 1 || fitsProtocol2(pin, extra, dim.value), MALFORMED);

  const time = parseTime(pin.get("ts"))?.seconds;
  if (time === undefined || ![...extra.values()].every(isString)) {
    warnings.add("nonconforming_field");
  }
  if (!v.isIntegerLiteral || !dim.isIntegerLiteral) warnings.add("noncanonical_encoding");

  const header = object({
    ...Object.fromEntries(pick(pin, ["model", "source_hash", "vec_hash", "vec_dtype", "ts"])),
    v: new Num(v.value),
    vec_dim: new Num(dim.value),
    model_hash: modelHash,
    extra: extra.size > 0 ? extra : undefined,
    kid: v.value === 2 ? pin.get("kid") : undefined,
  });
  const tag = Buffer.from(v.value === 2 ? "vectorpin/v2\0" : "");
  const signed = Buffer.concat([tag, canonical(header, "python", warnings)]);
  return /** @type {const} */ ({ version: v.value, dtype, dim: dim.value, extra, time, signed });
}

/** @param {JsonObject} record */
function recordId(record) {
  const id = record.get("id");
  if (id instanceof Num && id.isIntegerLiteral) return id.text;
  need(id === undefined || isString(id), MALFORMED);
  return id;
}

/** @type {(record: JsonObject, job: Job, dtype: Dtype, version: number) => Embedding} */
function readVector(record, { options }, dtype, version) {
  const vector = options.vector
    ? fromPacked(options.vector, dtype)
    : fromJson(record.get("vector"), dtype);
  need(version === 1 || vector.values.every(Number.isFinite), MALFORMED);
  return vector;
}

/** @type {Operation} */
export function sign(job) {
  const { protocol = 1, dtype = "f32", model = "", model_hash, extra: given = {} } = job.options;
  const [key] = job.keys;
  const record = parseObject(job.document);
  const vector = readVector(record, job, dtype, protocol);
  need(vector.values.length > 0, MALFORMED);

  const normalize = protocol === 2 ? nfc : String;
  const id = recordId(record);
  const entries = Object.entries(id === undefined ? given : { ...given, [RECORD_ID]: id });
  for (const [name, value] of entries) {
    if (name.startsWith("vectorpin.")) {
      need(RESERVED.includes(name) && value === normalize(value), MALFORMED);
    }
  }
  const extra = new Map(entries.map(([name, value]) => [normalize(name), normalize(value)]));
  need(extra.size === entries.length, MALFORMED);

  const pin = object({
    v: new Num(protocol),
    model: normalize(model),
    model_hash,
    source_hash: sourceHash(stringAt(record, "text", MALFORMED)),
    vec_hash: hash(vector.bytes),
    vec_dtype: dtype,
    vec_dim: new Num(vector.values.length),
    ts: formatTime(job.now),
    extra: extra.size > 0 ? extra : undefined,
    kid: normalize(key.id ?? ""),
    // A blank of the right size, so that the verifier's own rules can judge the pin.
    sig: Buffer.alloc(64).toString("base64url"),
  });
  const { signed } = readPin(pin, job);
  const signature = ed25519.sign(key, signed).toString("base64url");
  return { signed, signature, document: record.set("vectorpin", pin.set("sig", signature)) };
}

/** @type {Operation} */
export function verify(job) {
  const { options, warnings } = job;
  const document = parseObject(job.document);
  const bare = document.has("vec_hash");
  const record = bare ? object({}) : document;
  const stored = bare ? document : (record.get("vectorpin") ?? null);
  need(stored !== null, "unpinned");
  const pin = isString(stored) ? parseObject(stored) : stored;
  need(isObject(pin), MALFORMED);

  const { version, dtype, dim, extra, time, signed } = readPin(pin, job);
  const signature = fromBase64Url(stringAt(pin, "sig", MALFORMED), warnings);
  checkNamedKey(job, stringAt(pin, "kid", MALFORMED), { signed, signature, time });
  need(inWindow(time, options.pinned_from, options.pinned_until), "outside_time_window");

  const text = record.has("text") ? stringAt(record, "text", MALFORMED) : undefined;
  const sources = [text, options.source].filter(isString);
  need(sources.every((source) => sourceHash(source) === pin.get("source_hash")), "source_mismatch");
  if (!bare && sources.length === 0) warnings.add("source_not_checked");

  if (options.vector || record.has("vector")) {
    const vector = readVector(record, job, dtype, version);
    need(vector.values.length === dim, "shape_mismatch");
    need(hash(vector.bytes) === pin.get("vec_hash"), "vector_tampered");
    if (vector.narrowed) warnings.add("narrowed_vector");
  } else if (!bare) warnings.add("vector_not_checked");

  for (const key of /** @type {const} */ (["model", "model_hash"])) {
    need(options[key] === undefined || options[key] === pin.get(key), "model_mismatch");
  }
  if (!bare && extra.has(RECORD_ID)) {
    const id = recordId(record) ?? options.record_id;
    if (id === undefined) warnings.add("record_id_not_checked");
    else need(id === extra.get(RECORD_ID), "record_mismatch");
  }
  for (const scope of SCOPES) {
    const id = options[`${scope}_id`];
    need(id === undefined || id === extra.get(`vectorpin.${scope}_id`), `${scope}_mismatch`);
  }
  return { signed };
}
