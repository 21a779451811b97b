// Where shared memory meets the rest of the platform.
import { createHash } from "node:crypto";
import { BufferPool, BufferView } from "ringway";
import { expect, test } from "vitest";
import { run, smallArena } from "../support/index.js";

test("an API that refuses shared memory takes an event's copy", async () => {
  const arena = smallArena();
  const view = new BufferView(arena).bind(BufferPool.create(arena, "pool", { len: 5, num: 1 }).alloc());
  view.copyIn(0, Buffer.from("hello"));
  await expect(crypto.subtle.digest("SHA-256", arena.bytes.subarray(0, 5))).rejects.toThrow(TypeError);
  const digest = await crypto.subtle.digest("SHA-256", view.toBytes());
  expect(Buffer.from(digest)).toEqual(createHash("sha256").update("hello").digest());
});

const FLAG = "--disable-wasm-trap-handler";

test.skipIf(process.platform !== "linux" || !process.allowedNodeEnvironmentFlags.has(FLAG))(
  "under ulimit -v, the flag that the error names does let an arena be made",
  async () => {
    const script = `import { Arena } from "ringway"; console.log(Arena.create().size)`;
    const command = `ulimit -v 4000000; exec "$0" ${FLAG} --input-type=module -e "$1"`;
    expect(await run("sh", ["-c", command, process.execPath, script])).toMatchObject({
      stdout: `${2 ** 28}\n`,
    });
  },
);
