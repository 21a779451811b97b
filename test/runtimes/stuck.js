// A stage that never returns from its handler, under a watchdog. Prints how the run ends.
import { pipeline } from "ringway";

const options = { on: [0], how: "hang" };
const outcome = await pipeline({ onIncident() {} })
  .from([{ data: new Uint8Array(64), mark: 0 }])
  .stage(new URL("../pipeline/stages/flaky.js", import.meta.url), {
    options,
    watchdogMs: 300,
    restart: { whenStuck: true },
  })
  .to("null:")
  .run()
  .then(
    ({ stages }) => `${stages[1].restarts} restart`,
    (error) => `${error.cause.code}: ${error.message}`,
  );
console.log(outcome);
