// What a stage can count on: its log, its program's loader, and a check of its handlers' names.
import { writeFileSync } from "node:fs";
import { defineStage, pipeline } from "ringway";
import { expect, test } from "vitest";
import { code, run, scratch } from "../support/index.js";
import { modulesIn, RINGWAY } from "../support/modules.js";

const path = scratch();
const moduleOf = modulesIn(path);

test("the lines of a stage arrive while its handler has still not returned", async () => {
  const seen = new Int32Array(new SharedArrayBuffer(4));
  const stage = moduleOf(`import { defineStage } from ${RINGWAY};
    export default defineStage(({ log, options: seen }) => ({
      packet(packet) {
        for (let line = 0; line < 3; line++) {
          log(line);
          if (Atomics.wait(seen, 0, line, 30_000) === "timed-out") throw new Error("the line never arrived");
        }
        packet.free();
      },
    }));`);
  const lines = [];
  const onLog = ({ message }) => {
    Atomics.store(seen, 0, lines.push(message));
    Atomics.notify(seen, 0);
  };
  await pipeline({ onLog }).from("gen:count=1").stage(stage, { options: seen }).run();
  expect(lines).toEqual(["0", "1", "2"]);
});

test("a loader that the program was started with also serves its stages' threads", async () => {
  const hooks = moduleOf(`export const resolve = (specifier, context, next) =>
    next(specifier === "only-with-the-loader" ? "data:text/javascript,export default 42" : specifier, context);`);
  const loader = moduleOf(`import { register } from "node:module"; register("${hooks}");`);
  const stage = moduleOf(`import { isMainThread } from "node:worker_threads";
    import answer from "only-with-the-loader";
    import { defineStage } from ${RINGWAY};
    export default defineStage(() => ({ packet: (packet) => packet.free(), end: () => [answer, isMainThread] }));`);
  const main = path("main.mjs");
  writeFileSync(
    main,
    `import { pipeline } from ${RINGWAY};
    const { results } = await pipeline().from("gen:count=1").stage(new URL("${stage}"), { name: "stage" }).run();
    console.log(JSON.stringify(results.stage));`,
  );
  expect(await run(process.execPath, ["--import", loader.href, main])).toMatchObject({
    stdout: "[[42,false]]\n",
  });
});

test("a misspelt handler is refused", async () => {
  const stage = defineStage(() => ({ packet() {}, onEnd() {} }));
  await expect(pipeline().from([]).stage(stage).run()).rejects.toEqual(
    code("ERR_LOAD_FAILED", /onEnd\(\) would never be called/),
  );
});
