// SHA-256, and decoders that return undefined where Buffer.from would skip bad input.

import { createHash } from "node:crypto";

/** @param {Buffer | string} data */
export const sha256 = (data) => createHash("sha256").update(data).digest();

/** @param {Buffer | string} data */
export const sha256Hex = (data) => sha256(data).toString("hex");

/** @param {string} text */
export function fromHex(text) {
  const bytes = Buffer.from(text, "hex");
  return bytes.toString("hex") === text.toLowerCase() ? bytes : undefined;
}

/**
 * Decodes padded standard base64.
 * @param {string} text
 */
export function fromBase64(text) {
  const bytes = Buffer.from(text, "base64");
  return bytes.toString("base64") === text ? bytes : undefined;
}

/**
 * Decodes unpadded base64url and, with a warning, padding or the standard alphabet.
 * @param {string} text
 * @param {Set<string>} [warnings]
 */
export function fromBase64Url(text, warnings) {
  const bytes = Buffer.from(text, "base64url");
  if (bytes.toString("base64url") === text) return bytes;
  warnings?.add("noncanonical_encoding");
  const standard = text.replaceAll("-", "+").replaceAll("_", "/");
  const padded = standard.padEnd(Math.ceil(text.length / 4) * 4, "=");
  return fromBase64(text.endsWith("=") ? standard : padded);
}
