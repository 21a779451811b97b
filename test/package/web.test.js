// Runs ringway/web in Chromium, on pages from a loopback server.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { hasTool, ROOT } from "../support/index.js";

const ISOLATING = {
  "Cross-Origin-Opener-Policy": "same-origin",
  "Cross-Origin-Embedder-Policy": "require-corp",
};
/** Unbundled, so that an import from Node would fail. */
const SCRIPTS = [
  "/dist/web.js",
  "/dist/portable-layers.js",
  "/test/package/web/page.js",
  "/test/package/web/roles.js",
];

function serve({ url }, response) {
  if (SCRIPTS.includes(url))
    response
      .writeHead(200, { ...ISOLATING, "Content-Type": "text/javascript" })
      .end(readFileSync(join(ROOT, url)));
  else response.writeHead(200, { ...(url === "/isolated" && ISOLATING), "Content-Type": "text/html" }).end();
}

describe.skipIf(!hasTool("chromium"))("in Chromium", () => {
  const server = createServer(serve);
  let browser;
  let page;

  beforeAll(async () => {
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { chromium } = await import("playwright-core");
    browser = await chromium.launch({
      executablePath: execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
      // Playwright turns off background traffic. The rule keeps what is left from leaving the machine.
      args: ["--disable-gpu", "--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"],
    });
    page = await browser.newPage();
  });

  afterAll(async () => {
    await browser?.close();
    server.close();
  });

  /** What a function of page.js returns, or the error that it throws. */
  async function onPage(name, count, path = "/isolated") {
    await page.goto(`http://127.0.0.1:${server.address().port}${path}`);
    return page.evaluate(`import("/test/package/web/page.js").then((page) => page.${name}(${count ?? ""}))
      .catch(({ code, message }) => ({ code, message }))`);
  }

  test("two Web Workers write words to two others: each arrives once, in its writer's order", async () => {
    expect(await onPage("words", 100_000)).toEqual({ once: 200_000, disorders: [0, 0] });
  });

  test("packets go whole from worker to worker and back to their pool, and records on to the page", async () => {
    expect(await onPage("packets", 20_000)).toEqual({ inOrder: 20_000, inUse: 0 });
  });

  test("timers that one worker sets wake another, once each and never early, unless cancelled", async () => {
    expect(await onPage("timers", 600)).toEqual({ expired: 400, early: 0, more: 0, inUse: 0 });
  });

  test("the page awaits a timer, and destroys what it made", async () => {
    expect(await onPage("awaitedTimer")).toEqual({ value: 7, left: 0 });
  });

  test("the page creates objects while a worker does", async () => {
    expect(await onPage("contend", 50)).toEqual(["start"]);
  });

  test("the page is told that it may not block", async () => {
    expect(await onPage("block")).toEqual({
      code: "ERR_UNSUPPORTED",
      message: expect.stringContaining("Async"),
    });
  });

  test("a page that is not isolated is told which headers it needs", async () => {
    expect(await onPage("createArena", undefined, "/plain")).toEqual({
      code: "ERR_UNSUPPORTED",
      message: expect.stringContaining("Cross-Origin-Opener-Policy"),
    });
  });
});
