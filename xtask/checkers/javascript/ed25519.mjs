// Ed25519 with the strict verification of docs/keys.md.

import crypto from "node:crypto";

/** @import { Key } from "./protocol.mjs" */

const PKCS8_PREFIX = "302e020100300506032b657004220420";
const SPKI_PREFIX = "302a300506032b6570032100";
const P = 2n ** 255n - 19n;

/** @param {Key} key */
function privateKey(key) {
  const der = Buffer.from(PKCS8_PREFIX + key.private, "hex");
  return crypto.createPrivateKey({ key: der, format: "der", type: "pkcs8" });
}

/** @param {Key} key */
export const publicKey = (key) =>
  crypto.createPublicKey(privateKey(key)).export({ format: "der", type: "spki" }).subarray(-32);

/** @type {(key: Key, message: Buffer) => Buffer} */
export const sign = (key, message) => crypto.sign(null, message, privateKey(key));

/**
 * The points of order 1, 2 and 4 have y = 1, -1 and 0. Those of order 8 have x^2 = -y^2, which
 * turns the curve equation into the quartic below.
 * @param {Buffer} point
 */
function hasSmallOrder(point) {
  const y = BigInt.asUintN(255, BigInt(`0x${Buffer.from(point).reverse().toString("hex")}`));
  const quartic = 121665n * y ** 4n - 2n * 121666n * y ** 2n + 121666n;
  return (y * (y ** 2n - 1n) * quartic) % P === 0n;
}

/**
 * OpenSSL wants a reduced S and uses no cofactor, but lets a key or an R of small order pass.
 * @type {(key: Key, message: Buffer, signature: Buffer | undefined) => boolean}
 */
export function verifies(key, message, signature) {
  const der = Buffer.from(SPKI_PREFIX + key.public, "hex");
  return (
    signature?.length === 64 &&
    !hasSmallOrder(der.subarray(-32)) &&
    !hasSmallOrder(signature.subarray(0, 32)) &&
    crypto.verify(null, message, { key: der, format: "der", type: "spki" }, signature)
  );
}
