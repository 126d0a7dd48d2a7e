// The packed little-endian values that a VectorPin `vec_hash` covers.

import { finite } from "./canon.mjs";
import { Num } from "./json.mjs";
import { need } from "./refusal.mjs";

/** @import { Json } from "./json.mjs" */
/** @typedef {"f32" | "f64"} Dtype */
/** @typedef {{values: number[], bytes: Buffer, narrowed: boolean}} Embedding */

const WIDTH = { f32: 4, f64: 8 };

/**
 * Rounds a decimal to f32 once. Going through a double errs only if that double is halfway
 * between two f32 values, and then the exact decimal breaks the tie.
 * @param {Num} number
 */
function nearestF32(number) {
  const double = Math.abs(finite(number));
  const even = Math.fround(double);
  const odd = 2 * double - even;
  if (even === double || even === Infinity || Math.fround(odd) !== odd) {
    return Math.fround(number.value);
  }
  // Both sides are scaled to integers: every halfway point is a multiple of 2 ** -150.
  const { digits, exponent } = number.decimal;
  const exact = BigInt(digits) * 10n ** BigInt(Math.max(exponent, 0)) * 2n ** 150n;
  const halfway = BigInt(double * 2 ** 150) * 10n ** BigInt(Math.max(-exponent, 0));
  const towardOdd = odd > even ? exact > halfway : exact < halfway;
  return Math.sign(number.value) * (towardOdd ? odd : even);
}

/** @type {(doubles: number[], dtype: Dtype) => Embedding} */
function pack(doubles, dtype) {
  const values = dtype === "f32" ? doubles.map(Math.fround) : doubles;
  const bytes = Buffer.alloc(values.length * WIDTH[dtype]);
  values.forEach((value, i) => {
    need(Number.isFinite(value) === Number.isFinite(doubles[i]), "parse_error");
    if (dtype === "f32") bytes.writeFloatLE(value, 4 * i);
    else bytes.writeDoubleLE(value, 8 * i);
  });
  return { values, bytes, narrowed: values.some((value, i) => !Object.is(value, doubles[i])) };
}

/**
 * Reads a JSON array for a pin of type `dtype`.
 * @type {(vector: Json | undefined, dtype: Dtype) => Embedding}
 */
export function fromJson(vector, dtype) {
  need(Array.isArray(vector), "parse_error");
  const doubles = vector.map((number) => {
    need(number instanceof Num, "parse_error");
    if (dtype === "f64" || number.decimal.digits.length > 9) return finite(number);
    const single = nearestF32(number);
    need(Number.isFinite(single), "parse_error");
    return single;
  });
  return pack(doubles, dtype);
}

/**
 * Reads packed values for a pin of type `dtype`. At the same width the bits of a NaN are kept.
 * @type {(vector: {dtype: Dtype, hex: string}, dtype: Dtype) => Embedding}
 */
export function fromPacked(vector, dtype) {
  const bytes = Buffer.from(vector.hex, "hex");
  const values = Array.from({ length: bytes.length / WIDTH[vector.dtype] }, (_, i) =>
    vector.dtype === "f32" ? bytes.readFloatLE(4 * i) : bytes.readDoubleLE(8 * i),
  );
  return vector.dtype === dtype ? { values, bytes, narrowed: false } : pack(values, dtype);
}
