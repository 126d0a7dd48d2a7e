// SchemaPin 1.1: docs/schemapin.md.

import crypto from "node:crypto";
import { fromBase64, sha256, sha256Hex } from "./bytes.mjs";
import { canonical } from "./canon.mjs";
import { hasProtoMember, isObject, isString, object, parseObject, stringAt } from "./json.mjs";
import { attempt, need, Refusal } from "./refusal.mjs";
import { judge, keysOf } from "./trust.mjs";

/** @import { Job, Key, Operation, Options } from "./protocol.mjs" */

const DIALECT_ORDER = ["python", "javascript", "serde", "serde-legacy", "go", "go1.22"];
const TARGETS = { python: "python", go: "go1.22", "go1.21": "go" };
const BAD_DISCOVERY = "discovery_invalid";

/** @param {Options} options */
export const signingDialect = ({ target = "python" }) => TARGETS[target];

/**
 * What ECDSA with SHA-256 is given.
 * @type {(dialect: string, text: Buffer) => Buffer}
 */
const message = (dialect, text) => (dialect.startsWith("go") ? text : sha256(text));

/**
 * OpenSSL takes strict DER only, and either sign of s.
 * @type {(key: Key, dialect: string, text: Buffer, signature: string) => boolean}
 */
export function verifies(key, dialect, text, signature) {
  const der = fromBase64(signature.trim());
  const spki = Buffer.from(key.public ?? "", "hex");
  const publicKey = crypto.createPublicKey({ key: spki, format: "der", type: "spki" });
  return der !== undefined && crypto.verify("sha256", message(dialect, text), publicKey, der);
}

/**
 * Returns the SPKI of a P-256 public key, or undefined for any other text.
 * @param {string} pem
 */
function readPem(pem) {
  try {
    const key = crypto.createPublicKey(pem);
    // Node would also derive a public key from a private key or a certificate.
    const isPublic = pem.includes("BEGIN PUBLIC KEY");
    const fits = isPublic && key.asymmetricKeyDetails?.namedCurve === "prime256v1";
    return fits ? key.export({ format: "der", type: "spki" }) : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Adds the key and the revocations of a well-known document to the trusted keys.
 * @type {(job: Job, text: string) => Job}
 */
function discover(job, text) {
  const document = parseObject(text, BAD_DISCOVERY);
  const spki = readPem(stringAt(document, "public_key_pem", BAD_DISCOVERY));
  const listed = document.has("revoked_keys") ? document.get("revoked_keys") : [];
  need(spki && isString(document.get("schema_version")), BAD_DISCOVERY);
  need(Array.isArray(listed) && listed.every(isString), BAD_DISCOVERY);
  const fingerprints = listed.map((entry) => entry.toLowerCase().replace(/^sha256:/, ""));
  /** @param {Key} key */
  const isListed = (key) => fingerprints.includes(sha256Hex(Buffer.from(key.public ?? "", "hex")));
  /** @type {Key[]} */
  const keys = [...job.keys, { alg: "p256", public: spki.toString("hex") }];
  return { ...job, keys: keys.map((key) => (isListed(key) ? { ...key, revoked: true } : key)) };
}

/** @type {Operation} */
export function sign(job) {
  const schema = parseObject(job.document);
  const dialect = signingDialect(job.options);
  const signed = canonical(schema, dialect, job.warnings);
  // SEC1: the version, the scalar, and the name of the curve.
  const sec1 = Buffer.from(`30310201010420${job.keys[0].private}a00a06082a8648ce3d030107`, "hex");
  const key = crypto.createPrivateKey({ key: sec1, format: "der", type: "sec1" });
  const signature = crypto.sign("sha256", message(dialect, signed), key).toString("base64");
  return { signed, signature, document: object({ schema, signature }) };
}

/** @type {Operation} */
export function verify(job) {
  if (job.options.well_known !== undefined) job = discover(job, job.options.well_known);
  const document = parseObject(job.document);
  const schema = document.get("schema");
  const signature = stringAt(document, "signature", "parse_error");
  need(isObject(schema), "parse_error");
  const keys = keysOf(job, "p256");
  need(keys.length > 0, "key_not_found");

  for (const dialect of DIALECT_ORDER) {
    const warnings = new Set();
    const signed = attempt(() => canonical(schema, dialect, warnings));
    if (signed instanceof Refusal) continue;
    const signers = keys.filter((key) => verifies(key, dialect, signed, signature));
    if (signers.length === 0) continue;
    judge(job, signers, job.now);
    if (warnings.has("rounded_number")) {
      need(dialect === "python", "rounded_number");
      job.warnings.add("rounded_number");
    }
    return { signed, dialect };
  }
  // No dialect matches. If `python` cannot write the schema, its refusal says why.
  canonical(schema, "python");
  throw new Refusal(hasProtoMember(schema) ? "proto_member" : "signature_invalid");
}
