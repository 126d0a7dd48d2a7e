// `x402.mjs facilitator` is a facilitator without a chain: it checks the EIP-3009 signature, and
// settles each nonce once. `x402.mjs pay URL VERSION BODY` pays with the official client.
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { ExactEvmScheme } from "@x402/evm/exact/client";
import { ExactEvmSchemeV1 } from "@x402/evm/v1";
import { wrapFetchWithPayment, x402Client } from "@x402/fetch";
import { keccak256, verifyTypedData } from "viem";
import { generatePrivateKey, privateKeyToAccount } from "viem/accounts";

const [role, url, version, body] = process.argv.slice(2);

async function isPaid({ paymentPayload: { payload }, paymentRequirements: wanted }) {
  const kinds = { from: "address", to: "address", value: "uint256", validAfter: "uint256" };
  const fields = Object.entries({ ...kinds, validBefore: "uint256", nonce: "bytes32" });
  const { from, to, value } = payload.authorization;
  const signed = await verifyTypedData({
    address: from,
    domain: { ...wanted.extra, chainId: 84532, verifyingContract: wanted.asset },
    types: { TransferWithAuthorization: fields.map(([name, type]) => ({ name, type })) },
    primaryType: "TransferWithAuthorization",
    message: payload.authorization,
    signature: payload.signature,
  });
  return signed && to === wanted.payTo && value === (wanted.amount ?? wanted.maxAmountRequired);
}

if (role === "facilitator") {
  const settled = new Set();
  const server = createServer(async (request, response) => {
    const asked = await json(request);
    const { from: payer, nonce } = asked.paymentPayload.payload.authorization;
    const good = (await isPaid(asked)) && !settled.has(nonce);
    const { network } = asked.paymentRequirements;
    const result = { success: good, transaction: good ? keccak256(nonce) : "", network, payer };
    if (request.url === "/settle") settled.add(nonce);
    response.end(JSON.stringify(request.url === "/settle" ? result : { isValid: good, payer }));
  }).listen(0, "127.0.0.1", () => {
    console.error(`listening on http://127.0.0.1:${server.address().port}`);
  });
} else {
  const account = privateKeyToAccount(generatePrivateKey());
  const client = new x402Client();
  if (version === "2") client.register("eip155:*", new ExactEvmScheme(account));
  else client.registerV1("base-sepolia", new ExactEvmSchemeV1(account));
  let sent;
  // A client of version 1 knows nothing of the header of version 2.
  const plain = async (request) => {
    sent = Object.fromEntries(request.headers);
    const response = await fetch(request);
    const headers = new Headers(response.headers);
    if (version === "1") headers.delete("payment-required");
    return new Response(response.body, { status: response.status, headers });
  };
  const response = await wrapFetchWithPayment(plain, client)(url, { method: "POST", body });
  const [status, headers] = [response.status, Object.fromEntries(response.headers)];
  const answer = await response.json();
  console.log(JSON.stringify({ status, headers, answer, sent, payer: account.address }));
}
