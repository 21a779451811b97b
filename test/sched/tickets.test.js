import { BufferPool, Queue, Scheduler } from "ringway";
import { expect, test } from "vitest";
import { scratch, smallArena } from "../support/index.js";
import { layout } from "../support/layout.js";
import { modulesIn, RINGWAY } from "../support/modules.js";
import { onThread } from "../support/threads.js";

const moduleOf = modulesIn(scratch());

test.each([2 ** 31 - 3, 2 ** 32 - 3])("an ordered queue's tickets count on past %d", async (start) => {
  const { Tickets, Turn } = layout.QueueHeader;
  const arena = smallArena();
  const pool = BufferPool.create(arena, "pool", { len: 8, num: 64 });
  const [work, done] = [Queue.create(arena, "work", { mode: "ordered" }), Queue.create(arena, "done")];
  for (const field of [Tickets, Turn]) arena.words[(work.address + field) >> 2] = start;
  const events = Array.from({ length: 8 }, () => pool.alloc());
  for (const event of events) work.push(event);

  // This thread keeps the first ticket while another goes through the rest, whose sends must wait for it.
  const [scheduler, burst] = [new Scheduler(arena), arena.createBurst(1)];
  expect(scheduler.schedule(burst)).toBe(1);
  const roles = moduleOf(`import { Queue, Scheduler } from ${RINGWAY};
    export function forward(arena) {
      const [scheduler, done, burst] = [new Scheduler(arena), Queue.open(arena, "done"), arena.createBurst(1)];
      while (scheduler.schedule(burst) > 0) done.push(burst[0]);
    }`);
  await onThread(roles, "forward", arena);
  expect([work.size, done.size]).toEqual([0, 0]);
  done.push(burst[0]);
  scheduler.release();
  expect(events.map(() => done.pop())).toEqual(events);
});
