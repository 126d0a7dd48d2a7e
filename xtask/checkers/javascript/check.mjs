// Checks the test vectors with nothing but Node, and no code from the crates that wrote them.
//
//     node check.mjs DIR        verify DIR/SHA256SUMS and run every case of DIR/*.jsonl
//     node check.mjs --serve    answer JSON Lines requests on standard input

import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { sha256Hex } from "./bytes.mjs";
import { answer } from "./protocol.mjs";
import * as schemapin from "./schemapin.mjs";

/** @import { Answer, Request } from "./protocol.mjs" */

const COMPARED = /** @type {const} */ ([
  "ok", "reason", "signed_hex", "signature", "warnings", "dialect",
]);

/** @param {unknown} error */
const describe = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} value */
const show = (value) => JSON.stringify(value) ?? "nothing";

/** @param {string} path */
function readLines(path) {
  const text = new TextDecoder("utf-8", { fatal: true }).decode(readFileSync(path));
  return text.replace(/\n$/, "").split("\n");
}

/**
 * Throws at the first member in which the answer to `request` is not the expected one.
 * @type {(request: Request, expect: Answer) => void}
 */
function checkCase(request, expect) {
  const actual = answer(request);
  /** @param {Answer} it */
  const sorted = (it) => ({ ...it, warnings: [...new Set(it.warnings)].sort() });
  const [got, wanted] = [sorted(actual), sorted(expect)];
  if (got.ok !== wanted.ok) {
    throw new Error(`expected ${wanted.reason ?? "success"}, got ${got.reason ?? "success"}`);
  }
  for (const key of COMPARED) {
    if (key === "signature" && request.format === "schemapin" && got.signature) {
      // Node's ECDSA nonce is random, so both signatures are verified instead of compared.
      const dialect = schemapin.signingDialect(request.options);
      const text = Buffer.from(got.signed_hex ?? "", "hex");
      for (const signature of [wanted.signature ?? "", got.signature]) {
        if (!schemapin.verifies(request.keys[0], dialect, text, signature)) {
          throw new Error(`signature: ${show(signature)} does not verify`);
        }
      }
    } else if (show(got[key]) !== show(wanted[key])) {
      throw new Error(`${key}: expected ${show(wanted[key])}, got ${show(got[key])}`);
    }
  }
}

/**
 * Prints each failure and a summary, and returns whether all is well.
 * @param {string} directory
 */
function checkDirectory(directory) {
  let [passed, intact, failures] = [0, 0, 0];
  /** @type {(subject: string, problem: string) => void} */
  function fail(subject, problem) {
    console.log(`FAIL ${subject}: ${problem}`);
    failures++;
  }
  /** @type {<T>(subject: string, action: () => T) => T | undefined} */
  function guard(subject, action) {
    try {
      return action();
    } catch (error) {
      return void fail(subject, describe(error));
    }
  }
  /** @param {string} file */
  const linesOf = (file) => guard(file, () => readLines(join(directory, file))) ?? [];

  const listed = new Set();
  for (const [index, line] of linesOf("SHA256SUMS").entries()) {
    const [, sum, file] = /^([0-9a-f]{64}) [ *](.+)$/.exec(line) ?? [];
    if (!file) {
      fail(`SHA256SUMS:${index + 1}`, "not a checksum and a file name");
      continue;
    }
    listed.add(file);
    const actual = guard(file, () => sha256Hex(readFileSync(join(directory, file))));
    if (actual === sum) intact++;
    else if (actual) fail(file, "does not match SHA256SUMS");
  }

  const files = guard(directory, () => readdirSync(directory)) ?? [];
  for (const file of files.filter((name) => name.endsWith(".jsonl")).sort()) {
    if (!listed.has(file)) fail(file, "is not listed in SHA256SUMS");
    for (const [index, line] of linesOf(file).entries()) {
      const place = `${file}:${index + 1}`;
      guard(place, () => {
        const { name, request, expect } = JSON.parse(line);
        guard(`${place} ${name}`, () => {
          checkCase(request, expect);
          passed++;
        });
      });
    }
  }
  if (passed === 0) fail(directory, "no case passed");
  console.log(`javascript: ${passed} cases passed, ${intact} checksums match, ${failures} failed`);
  return failures === 0;
}

/**
 * A request that cannot be served gets `error` and no `ok`, so that it never counts as a refusal.
 * @param {string} line
 */
function reply(line) {
  try {
    return answer(JSON.parse(line));
  } catch (error) {
    return { error: describe(error) };
  }
}

/** Splits at U+000A alone. The readline of later Node releases also splits at U+2028. */
async function serve() {
  let pending = "";
  for await (const chunk of process.stdin.setEncoding("utf8")) {
    const lines = chunk.split("\n");
    lines[0] = pending + lines[0];
    pending = lines.pop();
    for (const line of lines) console.log(JSON.stringify(reply(line)));
  }
  if (pending) console.log(JSON.stringify(reply(pending)));
}

const args = process.argv.slice(2);
if (args.length !== 1) {
  console.error("usage: node check.mjs DIR | --serve");
  process.exitCode = 2;
} else if (args[0] === "--serve") await serve();
else process.exitCode = checkDirectory(args[0]) ? 0 : 1;
