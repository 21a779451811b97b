// A timer's word and the wheel behind it: of set, cancel and expiry exactly one gets each event, and none is late.
import { Queue, TimerPool } from "ringway";
import { layout } from "../checker/index.js";
import { patch, splitInTwo, toFailure, toPlain } from "../checker/patch.js";
import { ensure, Events, noted, repeat } from "./support.js";

const { Alarm, QueueHeader, RingHeader, TimerRecord, Wheel } = layout;
const END_OF_TIME = 10_000;

// What a thread can do. Each notes the event that it gets.
const set = (tick, index = 0) => ({
  needsEvent: true,
  run({ timers, handles, event }, note) {
    const result = timers.setAt(handles[index], tick, event);
    note(typeof result === "string" ? { got: event } : { sent: event, got: result });
  },
});
const move = (tick, index = 0) => ({ run: ({ timers, handles }) => timers.setAt(handles[index], tick) });
const cancel = (index = 0) => ({
  run: ({ timers, handles }, note) => note({ got: timers.cancel(handles[index]) }),
});
const free = (index = 0) => ({
  run: ({ timers, handles }, note) => note({ got: timers.free(handles[index]), freed: index }),
});
const advance = (tick) => ({ run: ({ timers }) => timers.advance(tick) });

/** A timer is set for each of `deadlines`, on a manual clock, and those `cancelled` leave holes. `threads` gives each one's action. */
const race =
  ({ deadlines, cancelled = [], room = 4, threads }) =>
  (world) => {
    const { arena, names } = world;
    const queue = Queue.create(arena, "queue", { capacity: room });
    const timers = TimerPool.create(arena, "timers", { capacity: deadlines.length, clock: "manual" });
    const events = new Events(world);
    const handles = deadlines.map(() => timers.alloc(queue));
    deadlines.forEach((tick, i) => timers.setAt(handles[i], tick, events.take(arena, 1)[0]));
    timers.expire();
    const handedBack = cancelled.map((i) => timers.cancel(handles[i]));
    timers.expire();
    for (const event of handedBack) queue.push(event);
    const recordOf = (i) => timers.address + Wheel.Timers + i * TimerRecord.Size;
    names.add("queue", queue.address, QueueHeader);
    names.add("queue", queue.address + QueueHeader.Ring, RingHeader);
    names.add("alarm", timers.alarm, Alarm);
    names.add("wheel", timers.address, Wheel);
    handles.forEach((_, i) => names.add(`timer ${i}`, recordOf(i), TimerRecord));

    for (const [name, { needsEvent, run }] of Object.entries(threads)) {
      const open = (own) => ({
        timers: TimerPool.open(own, "timers"),
        handles,
        event: needsEvent && events.take(own, 1)[0],
      });
      world.thread(name, { open, run });
    }
    world.finally({
      open: (own) => ({
        timers: TimerPool.open(own, "timers"),
        queue: Queue.open(own, "queue"),
        words: own.words,
      }),
      run({ timers, queue, words }, note) {
        const isBlocked = () => words[(timers.alarm + Alarm.Blocked) >> 2] !== 0;
        // Not `pop`, which would expire what is overdue.
        const { kernel, scratch } = queue.arena;
        const drain = () => {
          while (kernel.queuePop(queue.address, scratch, 1) > 0) note({ got: words[scratch >> 2] });
        };
        handles.forEach((_, i) => {
          const word = kernel.load64(recordOf(i));
          if (word % 2 ** TimerRecord.EventBits === 0 || isBlocked()) return;
          const deadline = Math.floor(word / 2 ** TimerRecord.EventBits);
          ensure(deadline > timers.now(), `timer ${i} is overdue: it is set for ${deadline}`);
          ensure(
            deadline >= timers.nextDeadline(),
            `a sleeper would miss timer ${i}, which is set for ${deadline}`,
          );
        });
        do {
          drain();
        } while (timers.advance(END_OF_TIME) > 0);
        // Every record is either in use or can be allocated, once.
        const { inUse } = timers.stats();
        const spare = repeat(handles.length + 1, () => timers.alloc(queue)).filter(Boolean);
        ensure(
          inUse + spare.length === handles.length,
          `${inUse} timers are in use, and ${spare.length} free`,
        );
        ensure(words[(queue.address + QueueHeader.Reserved) >> 2] === 0, "room in the queue stays reserved");
        note({ spare: spare.length });
      },
    });

    return (outcomes, closing) => {
      events.ensureAccounted([...outcomes, closing], true);
      ensure(
        noted(closing, "spare")[0] >= noted(outcomes, "freed").length,
        "a freed timer cannot be allocated",
      );
    };
  };

const WORD_CAS = ["i64.atomic.cmpxchg", TimerRecord.Word, splitInTwo];

export const checks = [
  {
    name: "timer: cancel against expiry",
    build: race({ deadlines: [5], threads: { canceller: cancel(), clock: advance(5) } }),
    bugs: [
      {
        name: "cancel changes the word without CAS",
        finds: /given out twice/,
        patch: patch("timerCancel", ...WORD_CAS),
      },
    ],
  },
  {
    name: "timer: set, cancel and expiry",
    build: race({ deadlines: [5], threads: { setter: set(9), canceller: cancel(), clock: advance(5) } }),
    bugs: [
      {
        name: "set changes the word without CAS",
        finds: /twice|lost|whose owner/,
        patch: patch("timerSet", ...WORD_CAS),
      },
    ],
  },
  {
    name: "timer: an earlier deadline against the clock",
    build: race({ deadlines: [100], threads: { mover: move(3), clock: advance(5) } }),
    bugs: [
      {
        name: "the wheel is not told of the change",
        finds: /overdue|would miss/,
        patch: patch("timerSet", "i32.atomic.cmpxchg", TimerRecord.Changed, toFailure),
      },
      {
        name: "the wheel's lock is released with a plain store",
        finds: /data race on alarm\.Lock/,
        patch: patch("wheelAdvance", "i32.atomic.store", Alarm.Lock, toPlain),
      },
    ],
  },
  {
    name: "timer: set against expiry, one dies",
    deaths: 1,
    build: race({ deadlines: [5], threads: { setter: set(3), clock: advance(5) } }),
    bugs: [
      {
        name: "nobody finishes the dead setter's change",
        finds: /overdue|would miss|lost/,
        omit: "wheelRecover",
      },
      { name: "nobody takes over the wheel", finds: /overdue|would miss|lost/, omit: "alarmRecover" },
    ],
  },
  {
    name: "timer: free against expiry, one dies",
    deaths: 1,
    build: race({ deadlines: [5], threads: { freer: free(), clock: advance(5) } }),
  },
  {
    name: "timer: set, cancel and expiry, one dies",
    long: true,
    deaths: 1,
    build: race({ deadlines: [5], threads: { setter: set(9), canceller: cancel(), clock: advance(5) } }),
  },
  {
    name: "timer: two setters and the clock",
    long: true,
    build: race({ deadlines: [100], threads: { setter: set(3), mover: move(70), clock: advance(5) } }),
  },
  {
    name: "timer: a slot is filed anew while a timer moves, two die",
    long: true,
    deaths: 2,
    build: race({ deadlines: [65, 70, 130], threads: { mover: move(66, 2), clock: advance(67) } }),
  },
  {
    name: "timer: a slot is swept while a timer is cancelled, one dies",
    long: true,
    deaths: 1,
    build: race({
      deadlines: [70, 70, 71, 70],
      cancelled: [0, 2],
      threads: { canceller: cancel(1), clock: advance(70) },
    }),
  },
  {
    name: "timer: a full queue, two die",
    long: true,
    deaths: 2,
    build: race({ deadlines: [4, 5, 5], room: 1, threads: { canceller: cancel(2), clock: advance(5) } }),
  },
  {
    name: "timer: two clocks, one dies",
    long: true,
    deaths: 1,
    build: race({ deadlines: [3, 70], threads: { early: advance(3), late: advance(70) } }),
  },
];
