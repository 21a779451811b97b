// A unit test of a five-minute timeout, which takes milliseconds.
// Usage: npx tsx session-test.ts
import assert from "node:assert/strict";
import { test } from "node:test";
import { testStage } from "ringway";
import sessions from "./session-stage.js";

const MINUTE_NS = 60e9;

test("a session ends five minutes after its last click", async () => {
  const stage = await testStage(sessions);
  await stage.give({ user: 7 });
  stage.advance(4 * MINUTE_NS);
  await stage.give({ user: 7 });
  stage.advance(4 * MINUTE_NS);
  assert.equal(stage.emitted.length, 0);

  stage.advance(MINUTE_NS);
  assert.deepEqual(stage.emitted, [{ user: 7, clicks: 2 }]);
  await stage.end(); // It rejects if the stage has leaked a message.
});
