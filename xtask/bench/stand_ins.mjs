// `stand_ins.mjs model` is an OpenAI-compatible API that takes 100 ms. `stand_ins.mjs swarm` is
// 1,000 VIN nodes that take 200 ms, each with its own port and key, listed in nodes.json.
import { createHash, generateKeyPairSync, randomBytes, sign } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";

/**
 * @param {number} delay milliseconds from a request's arrival to its answer, the work included
 * @param {(request: any) => object} answer
 * @returns {Promise<string>} the URL
 */
async function serve(delay, answer) {
  const server = createServer(async (request, response) => {
    const [, reply] = await Promise.all([setTimeout(delay), json(request).then(answer)]);
    response.end(JSON.stringify(reply));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return `http://127.0.0.1:${/** @type {{port: number}} */ (server.address()).port}`;
}

/** @param {string} text */
const hash = (text) => createHash("sha256").update(text).digest("hex");

/** @returns {Promise<{url: string, node_pubkey: string}>} */
async function node() {
  const { publicKey, privateKey } = generateKeyPairSync("ed25519");
  // Exporting a fresh key as a JWK can hang Node 20.
  const spki = publicKey.export({ type: "spki", format: "der" });
  const node_pubkey = spki.subarray(-32).toString("base64url");
  const url = await serve(200, ({ action_type, inputs, policy_id, request_id }) => {
    const iat = Math.floor(Date.now() / 1000);
    // In sorted order, so that this is also the canonical text.
    const payload = {
      action_type,
      constraints_commitment: hash("{}"),
      exp: iat + 600,
      iat,
      inputs_commitment: hash(JSON.stringify(inputs)),
      llm_commitment: hash("{}"),
      node_pubkey,
      nonce: randomBytes(16).toString("base64url"),
      output_clean_hash: hash(inputs.nonce),
      output_transport_hash: hash(inputs.nonce),
      policy_id,
      request_id,
      schema: "vin.receipt_payload.v0",
    };
    const sig = sign(null, Buffer.from(JSON.stringify(payload)), privateKey).toString("base64url");
    const output = { text: inputs.nonce, clean_text: inputs.nonce };
    return { output, receipt: { ...payload, schema: "vin.receipt.v0", sig } };
  });
  return { url, node_pubkey };
}

if (process.argv[2] === "model") {
  const content = "The tide turns at noon. ".repeat(40);
  console.error(`listening ${await serve(100, () => ({ choices: [{ message: { content } }] }))} `);
} else {
  const nodes = await Promise.all(Array.from({ length: 1000 }, node));
  writeFileSync("nodes.json", JSON.stringify(nodes));
  console.error(`listening ${nodes[0].url} `);
}
