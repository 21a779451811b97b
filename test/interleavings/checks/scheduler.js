// A queue's token and tickets: one holder of an atomic queue, order through an ordered one, and no work stranded.
import { Queue, ScheduleGroup, Scheduler } from "ringway";
import { layout } from "../checker/index.js";
import { patch, splitInTwo } from "../checker/patch.js";
import { ensure, Events, noted, repeat } from "./support.js";

const { Group, QueueHeader, RingHeader, SchedulerState, ThreadEntry, ArenaHeader } = layout;

/**
 * The queue starts with `filled` events, and each of `producers` pushes one. Each of `workers` schedules once, waiting
 * if `waits`, and forwards what it gets to a plain queue.
 */
const forwarding =
  ({ mode, filled = 0, producers = 0, workers, waits = false }) =>
  (world) => {
    const { arena, names } = world;
    const group = ScheduleGroup.create(arena, "group", { maxQueues: 2 });
    const work = Queue.create(arena, "work", { mode, group, capacity: 4, priority: 0 });
    const done = Queue.create(arena, "done", { capacity: 4 });
    const events = new Events(world);
    const first = events.take(arena, filled);
    for (const event of first) work.push(event);
    const field = (queue, offset) => arena.words[(queue.address + offset) >> 2];
    names.add("group", group.address, Group);
    const lanes = repeat(
      Group.LanesPerPriority,
      (i) => group.address + Group.Lanes + i * field(group, Group.LaneSize),
    );
    lanes.forEach((lane, i) => names.add(`lane ${i}`, lane, RingHeader));
    for (const { name, address } of [work, done]) {
      names.add(name, address, QueueHeader);
      names.add(name, address + QueueHeader.Ring, RingHeader);
    }

    const openWorker = (own) => ({
      scheduler: new Scheduler(own, { groups: [ScheduleGroup.open(own, "group")] }),
      done: Queue.open(own, "done"),
      burst: own.createBurst(1),
    });
    const forward = ({ scheduler, done, burst }, timeoutMs) => {
      if (scheduler.schedule(burst, timeoutMs) === 0) return false;
      ensure(done.push(burst[0]), "the output refuses an event");
      scheduler.release();
      return true;
    };
    repeat(producers, (i) =>
      world.thread(`producer ${i + 1}`, {
        open: (own) => ({ queue: Queue.open(own, "work"), event: events.take(own, 1)[0] }),
        run: ({ queue, event }, note) => note(queue.push(event) ? { sent: event } : { got: event }),
      }),
    );
    repeat(workers, (i) =>
      world.thread(`worker ${i + 1}`, {
        open: openWorker,
        run: (objects) => forward(objects, waits ? Infinity : 0),
      }),
    );
    world.finally({
      open: openWorker,
      run(objects, note) {
        const { kernel } = objects.done.arena;
        ensure(lanes.reduce((sum, lane) => sum + kernel.ringSize(lane), 0) <= 1, "the queue has two tokens");
        while (forward(objects, 0)) note({ leftOver: true });
        for (let event; (event = objects.done.pop()) !== undefined;) note({ got: event });
      },
    });

    return (threads, closing) => {
      ensure(work.size === 0, "the queue has work and no token");
      const sleeper = threads.find(({ asleep }) => asleep);
      ensure(
        !sleeper || noted(closing, "leftOver").length === 0,
        `a wake-up is lost: ${sleeper?.name} sleeps for ever`,
      );
      events.ensureAccounted([...threads, closing]);
      const order = noted(closing, "got").map((event) =>
        first.includes(event) ? first.indexOf(event) : filled,
      );
      ensure(
        mode === "parallel" || order.every((each, i) => i === 0 || order[i - 1] <= each),
        `events arrive out of order: ${order}`,
      );
      // What keeps a queue from being destroyed: a token, a ticket or reserved room.
      for (const queue of [work, done])
        ensure(queue.describeUse() === undefined, `${queue.name} stays in use: ${queue.describeUse()}`);
      for (const { id, name } of threads) {
        const state = ArenaHeader.Threads + id * ThreadEntry.Size + ThreadEntry.Scheduler;
        ensure(arena.words[(state + SchedulerState.Visits) >> 2] % 2 === 0, `${name} stays inside a queue`);
      }
    };
  };

export const checks = [
  {
    name: "scheduler: a producer against a worker that drops the token",
    build: forwarding({ mode: "atomic", filled: 1, producers: 1, workers: 1 }),
  },
  {
    name: "scheduler: two producers offer the token",
    build: forwarding({ mode: "atomic", producers: 2, workers: 0 }),
    bugs: [
      {
        name: "the token is made without CAS",
        finds: /two tokens/,
        patch: patch("queuePush", "i32.atomic.cmpxchg", QueueHeader.HasToken, splitInTwo),
      },
    ],
  },
  {
    name: "scheduler: two workers on an ordered queue",
    build: forwarding({ mode: "ordered", filled: 2, workers: 2 }),
  },
  {
    name: "scheduler: a producer and a sleeping worker, one dies",
    deaths: 1,
    build: forwarding({ mode: "atomic", producers: 1, workers: 1, waits: true }),
    bugs: [
      {
        name: "nobody finishes the dead thread's call",
        finds: /no token|stays in/,
        omit: "schedulerRecover",
      },
    ],
  },
  {
    name: "scheduler: two workers on an atomic queue, two die",
    long: true,
    deaths: 2,
    build: forwarding({ mode: "atomic", filled: 2, workers: 2, waits: true }),
  },
  {
    name: "scheduler: two workers on a parallel queue, one dies",
    long: true,
    deaths: 1,
    build: forwarding({ mode: "parallel", filled: 2, workers: 2, waits: true }),
  },
  {
    name: "scheduler: two workers on an ordered queue, two die",
    long: true,
    deaths: 2,
    build: forwarding({ mode: "ordered", filled: 2, workers: 2 }),
  },
  {
    name: "scheduler: a producer and two workers, one dies",
    long: true,
    deaths: 1,
    build: forwarding({ mode: "atomic", filled: 1, producers: 1, workers: 2 }),
  },
];
