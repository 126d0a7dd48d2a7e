// `browser.mjs proof URL TEXT...` types each text into a proof page.
// `browser.mjs post PAGE URL BODY` posts from a page until it is refused. Each prints what it saw.
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

const [task, address, ...rest] = process.argv.slice(2);
const executablePath = execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath });
const page = await browser.newPage();
const seen = { requests: [], problems: [], verdicts: [], overflow: [] };
page.on("request", (request) => seen.requests.push(request.url()));
page.on("console", (message) => seen.problems.push(message.text()));
page.on("pageerror", (error) => seen.problems.push(error.message));
await page.goto(address);

if (task === "proof") {
  const result = page.locator("#result");
  const verdict = async (give) => {
    await page.fill("#text", "");
    await result.evaluate((element) => element.replaceChildren());
    await give();
    seen.verdicts.push(await result.filter({ hasText: /./ }).textContent());
  };
  for (const text of rest) await verdict(() => page.fill("#text", text));
  const file = { name: "a.txt", mimeType: "text/plain", buffer: Buffer.from(rest.at(-1)) };
  await verdict(() => page.setInputFiles("#file", file));
  seen.text = await page.innerText("main");
  seen.injected = await page.locator("main img, main b").count();
  for (const width of [1280, 360]) {
    await page.setViewportSize({ width, height: 800 });
    seen.overflow.push((await page.evaluate("document.documentElement.scrollWidth")) > width);
    await page.screenshot({ path: `proof-${width}.png`, fullPage: true });
  }
} else {
  seen.verdicts = await page.evaluate(async ([url, body]) => {
    const options = { method: "POST", headers: { "content-type": "application/json" }, body };
    const outcomes = [await fetch(url, { ...options, credentials: "include" }).catch(() => null)];
    while (outcomes.at(-1)?.status !== 429) {
      const response = await fetch(url, options);
      const retry = response.headers.get("retry-after");
      outcomes.push({ status: response.status, retry, ...(await response.json()) });
    }
    return outcomes;
  }, rest);
}
await browser.close();
console.log(JSON.stringify(seen));
