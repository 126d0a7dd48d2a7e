// Answers the vector protocol's `canon` with the npm package `canonicalize`, whose module is the
// first argument.
import { createInterface } from "node:readline";
import { pathToFileURL } from "node:url";

/** @type {{ default: (value: unknown) => string }} */
const { default: canonicalize } = await import(pathToFileURL(process.argv[2] ?? "").href);

for await (const line of createInterface({ input: process.stdin })) {
  const text = canonicalize(JSON.parse(JSON.parse(line).document));
  console.log(JSON.stringify({ ok: true, signed_hex: Buffer.from(text).toString("hex") }));
}
