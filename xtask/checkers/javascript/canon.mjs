// The canonical JSON dialects of docs/canonical-json.md.

import { isObject, isWhole, Num } from "./json.mjs";
import { need } from "./refusal.mjs";

/** @import { Json } from "./json.mjs" */

/**
 * @typedef {object} Dialect
 * @property {(a: string, b: string) => number} order
 * @property {(number: Num) => string} number
 * @property {(text: string) => string} string
 */

/**
 * An object whose members are written in the order given. Objects inside it are still sorted.
 * @extends {Map<string, Json>}
 */
export class Ordered extends Map {}

/** @type {Dialect["order"]} */
const byUnit = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** @type {Dialect["order"]} */
export const byCodePoint = (a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b));

/** @type {Dialect["order"]} */
const indicesFirst = (a, b) => arrayIndex(a) - arrayIndex(b) || byUnit(a, b);

/**
 * The index that a key spells, or one past the last index if it spells none.
 * @param {string} key
 */
const arrayIndex = (key) => Math.min(/^(0|[1-9]\d*)$/.test(key) ? +key : Infinity, 2 ** 32 - 1);

/** @param {Num} number */
export function finite({ value }) {
  need(Number.isFinite(value), "number_overflow");
  return value;
}

/** @type {Dialect["number"]} */
const ecmaNumber = (number) => String(finite(number));

/** @type {Dialect["number"]} */
const goNumber = (number) => (Object.is(number.value, -0) ? "-0" : ecmaNumber(number));

/**
 * Writes a double so that it cannot be taken for an integer.
 * @param {Num} number
 * @param {number} lowest The lowest power of ten that is written without an exponent.
 */
function float(number, lowest) {
  const value = finite(number);
  const scientific = value.toExponential();
  const power = Number(scientific.split("e")[1]);
  if (power < lowest || power >= 16) return scientific;
  return goNumber(number) + (Number.isInteger(value) ? ".0" : "");
}

/** @type {Dialect["number"]} */
function pythonNumber(number) {
  if (number.isIntegerLiteral) return String(BigInt(number.text));
  return float(number, -4).replace(/e-(\d)$/, "e-0$1");
}

/** @type {Dialect["number"]} */
function serdeNumber(number) {
  if (number.isIntegerLiteral && number.text !== "-0") {
    const integer = BigInt(number.text);
    if (-(2n ** 63n) <= integer && integer < 2n ** 64n) return number.text;
  }
  return float(number, -5);
}

/**
 * Returns a text that has a UTF-8 form.
 * @param {string} text
 */
export function wellFormed(text) {
  need(text.isWellFormed(), "lone_surrogate");
  return text;
}

/** @type {Dialect["string"]} */
const quote = (text) => JSON.stringify(wellFormed(text));

/**
 * Quotes like `quote`, but writes the characters in `escaped` with four hex digits.
 * @type {(escaped: string) => Dialect["string"]}
 */
const quoteEscaping = (escaped) => (text) => {
  const spelled = [...text].map((char) =>
    escaped.includes(char)
      ? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`
      : quote(char).slice(1, -1),
  );
  return `"${spelled.join("")}"`;
};

/** @type {Record<string, Dialect>} */
export const DIALECTS = {
  jcs: { order: byUnit, number: ecmaNumber, string: quote },
  javascript: { order: indicesFirst, number: ecmaNumber, string: JSON.stringify },
  go: { order: byCodePoint, number: goNumber, string: quoteEscaping("<>&\u2028\u2029\b\f") },
  "go1.22": { order: byCodePoint, number: goNumber, string: quoteEscaping("<>&\u2028\u2029") },
  python: { order: byCodePoint, number: pythonNumber, string: quote },
  serde: { order: byCodePoint, number: serdeNumber, string: quote },
  "serde-legacy": {
    order: byCodePoint,
    number: (number) => serdeNumber(number).replace("e+", "e"),
    string: quote,
  },
};

/** @type {(read: Num, written: Num) => boolean} */
function isRounded(read, written) {
  const [before, after] = [read.decimal, written.decimal];
  return isWhole(read) && (before.digits !== after.digits || before.exponent !== after.exponent);
}

/**
 * Returns the canonical bytes of a value.
 * @param {Json} root
 * @param {string} dialect
 * @param {Set<string>} [warnings] Gains `rounded_number` if an integer changes value.
 * @returns {Buffer}
 */
export function canonical(root, dialect, warnings) {
  const { order, number, string } = DIALECTS[dialect];

  /** @type {(value: Json) => string} */
  function write(value) {
    if (typeof value === "string") return string(value);
    if (value instanceof Num) {
      const text = number(value);
      if (isRounded(value, new Num(text))) warnings?.add("rounded_number");
      return text;
    }
    if (Array.isArray(value)) return `[${value.map(write).join(",")}]`;
    if (!isObject(value)) return String(value);
    const members = [...value];
    if (!(value instanceof Ordered)) members.sort(([a], [b]) => order(a, b));
    return `{${members.map(([key, item]) => `${string(key)}:${write(item)}`).join(",")}}`;
  }
  return Buffer.from(write(root));
}
