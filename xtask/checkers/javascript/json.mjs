// JSON values that keep what JSON.parse discards: number spelling, key order and repeated keys.

import { need, Refusal } from "./refusal.mjs";

/** @typedef {null | boolean | string | Num | JsonArray | JsonObject} Json */
/** @typedef {Json[]} JsonArray */
/** @typedef {Map<string, Json>} JsonObject */

const MAX_BYTES = 64 * 2 ** 20;
const MAX_ITEMS = 2 ** 23;
const MAX_DEPTH = 512;
const MAX_NUMBER_LENGTH = 4300;

/** A number as it was spelled. */
export class Num {
  /** @param {string | number} spelling */
  constructor(spelling) {
    this.text = String(spelling);
    this.value = Number(spelling);
  }

  get isIntegerLiteral() {
    return !/[.e]/i.test(this.text);
  }

  /** The exact magnitude as `digits` * 10 ** `exponent`, with no zero at either end of `digits`. */
  get decimal() {
    const [mantissa, power = "0"] = this.text.replace(/^-/, "").split(/e/i);
    const [whole, fraction = ""] = mantissa.split(".");
    const padded = (whole + fraction).replace(/^0+/, "");
    const digits = padded.replace(/0+$/, "");
    const exponent = Number(power) - fraction.length + padded.length - digits.length;
    return { digits, exponent: digits ? exponent : 0 };
  }
}

/** @param {unknown} value */
export const isString = (value) => typeof value === "string";

/** @type {(value: Json | undefined) => value is JsonObject} */
export const isObject = (value) => value instanceof Map;

/** @type {(value: Json | undefined) => value is Num} */
export const isWhole = (value) => value instanceof Num && value.decimal.exponent >= 0;

/** @type {(value: Json | undefined, low: number, high?: number) => boolean} */
export const isBetween = (value, low, high = Infinity) =>
  value instanceof Num && low <= value.value && value.value <= high;

/**
 * Builds an object from the members that are not undefined.
 * @param {Record<string, Json | undefined>} members
 * @returns {JsonObject}
 */
export function object(members) {
  const result = new Map();
  for (const [key, value] of Object.entries(members)) {
    if (value !== undefined) result.set(key, value);
  }
  return result;
}

/** @type {(source: JsonObject, keys: string[]) => JsonObject} */
export const pick = (source, keys) =>
  object(Object.fromEntries(keys.map((key) => [key, source.get(key)])));

/** @type {(source: JsonObject, ...keys: string[]) => JsonObject} */
export const omit = (source, ...keys) =>
  new Map([...source].filter(([key]) => !keys.includes(key)));

/**
 * Returns a member that must be a string.
 * @type {(source: JsonObject, key: string, reason: string) => string}
 */
export function stringAt(source, key, reason) {
  const value = source.get(key);
  need(isString(value), reason);
  return value;
}

/**
 * Whether a `__proto__` member occurs at any depth.
 * @type {(value: Json) => boolean}
 */
export function hasProtoMember(value) {
  if (Array.isArray(value)) return value.some(hasProtoMember);
  return isObject(value) && (value.has("__proto__") || [...value.values()].some(hasProtoMember));
}

/**
 * Yields the brackets, strings, numbers and literals of a text that is known to be JSON.
 * @param {string} text
 * @returns {Generator<string, string>}
 */
function* tokens(text) {
  const pattern = /["[\]{}]|[\w.+-]+/g;
  for (let match; (match = pattern.exec(text)); ) {
    if (match[0] === '"') {
      let at = match.index + 1;
      while (text[at] !== '"') at += text[at] === "\\" ? 2 : 1;
      pattern.lastIndex = at + 1;
    }
    yield text.slice(match.index, pattern.lastIndex);
  }
  return "";
}

/**
 * Reads a document under the rules of docs/canonical-json.md.
 * @param {string} text
 * @param {string} malformed The format's reason for a text that is not JSON.
 * @returns {Json}
 */
export function parse(text, malformed = "parse_error") {
  need(Buffer.byteLength(text) <= MAX_BYTES, "too_large");
  need(text.isWellFormed(), malformed);
  try {
    JSON.parse(text);
  } catch {
    throw new Refusal(malformed);
  }
  const stream = tokens(text);
  const next = () => stream.next().value;
  let items = 0;

  /** @type {(token: string, depth: number) => Json} */
  function read(token, depth) {
    need(++items <= MAX_ITEMS, "too_large");
    if (/^[-\d]/.test(token)) {
      need(token.length <= MAX_NUMBER_LENGTH, "too_large");
      return new Num(token);
    }
    if (token !== "[" && token !== "{") return JSON.parse(token);
    need(depth < MAX_DEPTH, "too_deep");
    if (token === "[") {
      const elements = [];
      while ((token = next()) !== "]") elements.push(read(token, depth + 1));
      return elements;
    }
    const members = new Map();
    while ((token = next()) !== "}") {
      const key = read(token, depth);
      need(!members.has(key), "duplicate_key");
      members.set(key, read(next(), depth + 1));
    }
    return members;
  }
  return read(next(), 0);
}

/**
 * Reads a document that must be an object.
 * @param {string} text
 */
export function parseObject(text, malformed = "parse_error") {
  const value = parse(text, malformed);
  need(isObject(value), malformed);
  return value;
}

/**
 * Writes compact JSON with key order and number spelling as they are.
 * @type {(value: Json) => string}
 */
export function stringify(value) {
  if (value instanceof Num) return value.text;
  if (Array.isArray(value)) return `[${value.map(stringify).join(",")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  return `{${[...value].map(([key, item]) => `${stringify(key)}:${stringify(item)}`).join(",")}}`;
}
