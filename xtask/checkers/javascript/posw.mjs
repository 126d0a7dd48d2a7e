// Proof-of-Swarm scores: docs/posw.md.

import { fromBase64Url } from "./bytes.mjs";
import { canonical } from "./canon.mjs";
import * as ed25519 from "./ed25519.mjs";
import {
  isBetween, isObject, isString, isWhole, Num, object, omit, parseObject, stringAt,
} from "./json.mjs";
import { need } from "./refusal.mjs";
import { checkCarriedKey } from "./trust.mjs";

/** @import { JsonObject } from "./json.mjs" */
/** @import { Job, Operation, Outcome } from "./protocol.mjs" */
/** @typedef {{node: string, task: string, outcome: string, latency_us: number}} Result */
/** @typedef {{round_id: string, nodes: string[], tasks: string[], results: Result[]}} Round */

const MALFORMED = "invalid_schema";
const SCHEMA = "posw.score.v0";
const LIFETIME = 3600;
const PERCENTILES = [50, 90, 99];

/** @param {JsonObject} score */
function readScore(score) {
  const signals = score.get("signals");
  const nodes = score.get("nodes_tested");
  const validUntil = score.get("valid_until");
  need(score.get("schema") === SCHEMA && isString(score.get("round_id")), MALFORMED);
  need(isObject(signals) && isWhole(validUntil) && isWhole(nodes) && nodes.value >= 0, MALFORMED);
  const rates = [signals.get("completion_rate"), signals.get("receipt_valid_rate")];
  need([score.get("confidence"), ...rates].every((rate) => isBetween(rate, 0, 1)), MALFORMED);
  need(PERCENTILES.every((n) => isBetween(signals.get(`latency_p${n}_ms`), 0)), MALFORMED);
  const key = fromBase64Url(stringAt(score, "orchestrator_pubkey", MALFORMED));
  need(key?.length === 32, MALFORMED);
  return { key, validUntil: validUntil.value };
}

/** @type {(score: JsonObject, job: Job) => Buffer} */
const signedBytes = (score, job) => canonical(omit(score, "sig"), "jcs", job.warnings);

/** @type {(score: JsonObject, job: Job) => Outcome} */
function signScore(score, job) {
  const [key] = job.keys;
  readScore(score.set("orchestrator_pubkey", ed25519.publicKey(key).toString("base64url")));
  const signed = signedBytes(score, job);
  const signature = ed25519.sign(key, signed).toString("base64url");
  return { signed, signature, document: score.set("sig", signature) };
}

/** @type {Operation} */
export const sign = (job) => signScore(parseObject(job.document, MALFORMED), job);

/** @type {Operation} */
export function score(job) {
  /** @type {Round} */
  const { round_id, nodes, tasks, results } = JSON.parse(job.document);
  const pairs = results.map(({ node, task }) => JSON.stringify([node, task]));
  need([nodes, tasks, pairs].every((list) => new Set(list).size === list.length), "invalid_round");
  const known = results.every(({ node, task }) => nodes.includes(node) && tasks.includes(task));
  need(known, "invalid_round");

  const answers = results.filter(({ outcome }) => outcome !== "failed");
  const valid = answers.filter(({ outcome }) => outcome === "valid_receipt");
  const latencies = answers.map((answer) => answer.latency_us).sort((a, b) => a - b);
  /** @param {Result[]} counted */
  const rate = (counted) => new Num(counted.length / (nodes.length * tasks.length || 1));

  const signals = object({ completion_rate: rate(answers), receipt_valid_rate: rate(valid) });
  for (const n of PERCENTILES) {
    const microseconds = latencies[Math.ceil((n * latencies.length) / 100) - 1] ?? 0;
    signals.set(`latency_p${n}_ms`, new Num(Math.round(microseconds / 1000)));
  }
  const unsigned = object({
    schema: SCHEMA,
    round_id,
    nodes_tested: new Num(nodes.length),
    confidence: rate(valid),
    signals,
    valid_until: new Num(job.now + LIFETIME),
  });
  return signScore(unsigned, job);
}

/** @type {Operation} */
export function verify(job) {
  const score = parseObject(job.document, MALFORMED);
  const { key, validUntil } = readScore(score);
  const signature = fromBase64Url(stringAt(score, "sig", MALFORMED), job.warnings);
  need(job.now <= validUntil, "expired");
  const signed = signedBytes(score, job);
  checkCarriedKey(job, key, { signed, signature, time: job.now });
  return { signed };
}
