// Drives a server with an official client: `mcp_client.mjs SDK STEPS COMMAND...`. Prints what each
// step gave. The SDK is `v1`, `v2`, or `stateless` for the second at revision 2026-07-28.
import { execFileSync } from "node:child_process";

const [sdk, steps, command, ...args] = process.argv.slice(2);
const [{ Client }, { StdioClientTransport }] = await Promise.all(
  (sdk === "v1" ? ["sdk/client/index.js", "sdk/client/stdio.js"] : ["client", "client/stdio"]).map(
    (name) => import(`@modelcontextprotocol/${name}`),
  ),
);

let announce = () => {};
const announced = () => new Promise((resolve) => (announce = resolve));
const tools = { autoRefresh: false, debounceMs: 0, onChanged: () => announce() };
const client = new Client(
  { name: "test", version: "1" },
  {
    listChanged: { tools },
    ...(sdk === "stateless" && { versionNegotiation: { mode: { pin: "2026-07-28" } } }),
  },
);
await client.connect(new StdioClientTransport({ command, args }));

const actions = {
  instructions: () => client.getInstructions() ?? null,
  list: async () => (await client.listTools()).tools,
  call: (name, values = {}) =>
    client.callTool({ name, arguments: values }).then(
      (result) => result.content[0].text,
      (error) => ({ code: error.code, message: error.message }),
    ),
  // Waits for `list_changed` too.
  change: async (name) => (await Promise.all([announced(), actions.call(name)]))[1],
  approve: async (...words) => {
    const heard = announced();
    const shown = execFileSync(command, words, { input: "y\n", encoding: "utf8" });
    return heard.then(() => shown);
  },
};
setTimeout(() => process.exit(3), 120_000).unref();
const results = [];
for (const [action, ...values] of JSON.parse(steps)) {
  results.push(await actions[action](...values));
}
await client.close();
console.log(JSON.stringify(results));
