// A burst that is sent whole travels as one event, a pack. Nothing but speed may show that. A pool with parameters has no
// packs, and so gives the right answers.
import fc from "fast-check";
import { defineStage, pipeline } from "ringway";
import { describe, expect, test } from "vitest";
import { code } from "../support/index.js";
import { Sample } from "./stages/samples.js";
import { range, stage } from "./support.js";

const samples = stage("samples");
const step = (role, more, settings) => ({ name: role, options: { role, ...more }, ...settings });
const WITHOUT_PACKS = { messages: { num: 65536 } };
const counts = ({ received, sent, freed, lost, drops }) => ({ received, sent, freed, lost, drops });
const taking = (messageBurst) =>
  defineStage(Sample, (context) => ({ messageBurst: (burst) => messageBurst(burst, context) }));

/** Makes bursts of these lengths, and numbers their messages. */
function making(lengths, settle = (burst, { out }) => burst.sendRest(out)) {
  return defineStage((context) => {
    let [next, number] = [0, 0];
    return {
      generate() {
        if (next === lengths.length) return context.finish();
        const burst = context.allocBurst(Sample, lengths[next]);
        if (burst === undefined) return;
        next++;
        for (let i = 0; i < burst.length; i++) burst.at(i).number = number++;
        settle(burst, context);
      },
    };
  });
}

/** Runs an action on what the source or a stage has, and returns what it gave or the code of its error. */
async function attempt(where, action, options) {
  let outcome;
  const act = (burst, context) => {
    try {
      outcome = action(burst, context);
    } catch (error) {
      outcome = error.code;
    }
    burst.freeRest();
  };
  const { messages } = await pipeline({ inline: true, ...options })
    .from(making([40], where === "source" ? act : undefined))
    .stage(taking(where === "stage" ? act : (burst, { out }) => burst.sendRest(out)))
    .stage(taking((burst) => burst.freeRest()))
    .run();
  expect(messages.inUse).toBe(0);
  return outcome;
}

describe("packs of messages", () => {
  test("carry whole bursts over threads, in order, without a message being allocated for any", async () => {
    let wrong = 0;
    let next = 0;
    const check = taking((burst) => {
      for (let i = 0; i < burst.length; i++, next++) wrong += burst.at(i).sum !== 2 * next + 0.5;
      burst.freeRest();
      if (next > 200_000) running.stop();
    });
    const running = pipeline({ ringCapacity: 512 })
      .from(samples, step("write"))
      .stage(samples, step("add"))
      .stage(check)
      .start();
    const { stages, messages } = await running.done;
    expect([wrong, messages.inUse]).toEqual([0, 0]);
    expect(stages.map(({ received }) => received)).toEqual([next, next, next]);
    expect([stages[1].sent, stages[2].freed]).toEqual([next, next]);
    expect(messages.touched).toBeLessThanOrEqual(64);
  });

  test("give what ordinary messages give, whatever the stages do with them", async () => {
    const ACTIONS = {
      add: (view) => (view.sum += view.number + 0.5),
      send: (view, { out }) => out.send(view),
      free: (view) => view.free(),
      drop: (view, { drop }) => drop(view, "chosen"),
      mark: (view) => (view.half = view.raw.mark = view.raw.length),
      sendByHandle: (view, { out }) => out.send(view.handle),
      write: (view, { out }) => out.write(Sample, { ...view, half: -1 }),
      allocAndFree(view, { alloc }) {
        alloc(Sample).free();
        view.sum++;
      },
    };
    const rule = fc.tuple(fc.constantFrom(...Object.keys(ACTIONS)), fc.constantFrom(1, 7, 300));
    const scripts = fc.array(fc.array(rule, { maxLength: 2 }), { minLength: 2, maxLength: 4 });
    const lengths = fc.array(fc.constantFrom(1, 15, 16, 17, 100, 255, 256), { minLength: 1, maxLength: 12 });
    const following = (script) => (burst, context) => {
      for (let i = 0; i < burst.length; i++) {
        const view = burst.at(i);
        for (const [action, every] of script)
          if (view.owned && view.number % every === every - 1) ACTIONS[action](view, context);
      }
      burst.sendRest(context.out);
    };
    const outcome = async ([first, ...others], made, ringCapacity, options) => {
      const got = [];
      let built = pipeline({ inline: true, ringCapacity, ...options }).from(making(made, following(first)));
      for (const script of others) built = built.stage(taking(following(script)));
      const last = taking((burst) => {
        for (let i = 0; i < burst.length; i++) got.push(JSON.stringify(burst.at(i)));
        burst.freeRest();
      });
      const { stages, messages } = await built.stage(last).run();
      // What is sent singly overtakes the rest of its burst, and ordinary messages are cut into bursts elsewhere.
      return [got.sort(), stages.map(counts), messages.inUse];
    };
    await fc.assert(
      fc.asyncProperty(scripts, lengths, fc.constantFrom(16, 2048), async (...given) => {
        expect(await outcome(...given)).toEqual(await outcome(...given, WITHOUT_PACKS));
      }),
      { numRuns: 40 },
    );
  });

  const afterSending = (use) => (burst, context) => {
    const view = burst.at(3);
    burst.sendRest(context.out);
    return use(view, burst, context);
  };
  const afterFreeing = (use) => (burst) => {
    const view = burst.at(3);
    burst.freeRest();
    return use(view);
  };
  test.each([
    ["a read after sendRest", afterSending((view) => view.number), "ERR_NOT_OWNER"],
    ["a write after sendRest", afterSending((_, burst) => (burst.at(5).sum = 1)), "ERR_NOT_OWNER"],
    ["a second send", afterSending((view, _, { out }) => out.send(view)), "ERR_NOT_OWNER"],
    ["a second sendRest", afterSending((_, burst, { out }) => burst.sendRest(out)), undefined],
    ["owned after sendRest", afterSending((view) => view.owned), false],
    ["a read after freeRest", afterFreeing((view) => view.half), "ERR_STALE_HANDLE"],
    ["a second free", afterFreeing((view) => view.free()), "ERR_DOUBLE_FREE"],
    ["an index past the end", (burst) => burst.at(40), "ERR_OUT_OF_RANGE"],
    ["an index that is no number", (burst) => burst.at("length"), "ERR_OUT_OF_RANGE"],
    ["a handle below 0", (burst) => burst.at(1).bind(-3).number, "ERR_STALE_HANDLE"],
    ["a view bound by handle", (burst, { arena }) => Sample.view(arena).bind(burst.at(7).handle).number, 7],
  ])("treat %s as ordinary messages do", async (_, action, expected) => {
    for (const where of ["source", "stage"])
      for (const options of [{}, WITHOUT_PACKS]) expect(await attempt(where, action, options)).toBe(expected);
  });

  test("that a stage forgets are reported message by message", async () => {
    const { leaks, messages } = await pipeline({ inline: true, findLeaks: true, onLog() {} })
      .from(
        making([30, 40, 50], (burst, { out }) => burst.length === 40 && burst.sendRest(out)),
        { name: "maker" },
      )
      .stage(
        taking(() => {}),
        { name: "taker" },
      )
      .run();
    expect(Object.fromEntries(leaks.map(({ stage, count }) => [stage, count]))).toEqual({
      maker: 80,
      taker: 40,
    });
    expect(messages.inUse).toBe(120);
  });

  test("can always be opened, however many messages a stage keeps", async () => {
    const kept = [];
    const hoarder = defineStage(Sample, ({ arena }) => ({
      messageBurst(burst) {
        for (let i = 0; i < burst.length; i++) kept.push(burst.at(i).handle);
      },
      end() {
        const view = Sample.view(arena);
        return kept.filter((handle, i) => [view.bind(handle).number !== i, view.free()][0]).length;
      },
    }));
    let calls = 0;
    const greedy = defineStage(({ allocBurst, out, finish }) => ({
      generate() {
        const burst = allocBurst(Sample, 256);
        if (burst === undefined) return finish();
        for (let i = 0; i < burst.length; i++) burst.at(i).number = calls++;
        burst.sendRest(out);
      },
    }));
    const { results, messages } = await pipeline({ inline: true })
      .from(greedy)
      .stage(hoarder, { name: "hoarder" })
      .run();
    expect([results.hoarder, kept.length, messages.inUse]).toEqual([[0], calls, 0]);
    expect(calls).toBeGreaterThan(64 * 256);
  });

  test("take as much room in a ring as their messages would", async () => {
    let most = 0;
    const slow = taking((burst) => {
      const [source, , last] = running.progress();
      most = Math.max(most, source.sent - last.received);
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      if (last.received > 10_000) running.stop();
      burst.freeRest();
    });
    const running = pipeline({ ringCapacity: 128 })
      .from(samples, step("write"))
      .stage(samples, step("add"))
      .stage(slow)
      .start();
    await running.done;
    // Two rings, and for each what its sender has not flushed and its receiver has taken in.
    expect(most).toBeLessThanOrEqual(2 * (128 + 612 + 256));
  });

  test("are counted as freed although their handle has come round again before the handler returns", async () => {
    const recycling = taking((burst, { allocBurst }) => {
      burst.freeRest();
      // A generation has 8 bits here, and the first free was one.
      for (let i = 0; i < 255; i++) allocBurst(Sample, 16).freeRest();
    });
    const { stages } = await pipeline({ inline: true })
      .from(making([40]))
      .stage(recycling)
      .run();
    expect(stages[1]).toMatchObject({ received: 40, freed: 40 });
  });

  test("show in a snapshot as the messages that they stand for", async () => {
    const seen = [];
    for (const options of [{}, { messages: { cacheThreads: 2 } }]) {
      const looking = taking((burst) => {
        const { inUse, capacity } = running.snapshot().pools.find(({ kind }) => kind === "message");
        seen.push([inUse, capacity]);
        burst.freeRest();
      });
      const running = pipeline({ inline: true, ...options })
        .from(making([200]))
        .stage(looking)
        .start();
      await running.done;
    }
    expect(seen).toEqual([seen[1], [200, expect.any(Number)]]);
  });

  test("count for all their messages when a worker dies with them", async () => {
    const got = [];
    const last = taking((burst) => {
      for (let i = 0; i < burst.length; i++) got.push(burst.at(i).number);
      burst.freeRest();
    });
    const { stages, messages } = await pipeline({ onIncident() {} })
      .from(making(Array(50).fill(100)))
      .stage(samples, step("add", { exitAt: 2550 }, { restart: { backoffMs: 0 } }))
      .stage(last)
      .run();
    // It loses the burst in hand, and those that it has sent since it last took some in.
    const { lost } = stages[1];
    expect([100, 200, 300]).toContain(lost);
    expect(got).toEqual(range(5000).filter((number) => number < 2600 - lost || number >= 2600));
    expect(stages[1]).toMatchObject({ received: 5000, restarts: 1, sent: 5000 - lost });
    expect(messages).toMatchObject({ inUse: 0, lost });
  });

  test("count for all their messages when a run fails", async () => {
    const failing = taking((burst) => {
      if (burst.at(0).number >= 5000) throw new Error("enough");
      burst.freeRest();
    });
    const run = pipeline().from(samples, step("write")).stage(samples, step("add")).stage(failing).run();
    await expect(run).rejects.toThrow(code("ERR_STAGE_FAILED"));
    const { stages, messages } = (await run.catch((error) => error)).report;
    const aborted = stages.reduce((sum, { drops }) => sum + (drops.aborted ?? 0), 0);
    expect([aborted + stages[2].freed, messages.inUse]).toEqual([stages[0].sent, 0]);
    expect(aborted).toBeGreaterThanOrEqual(100);
  });
});
