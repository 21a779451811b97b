// Runs a victim's script once, and at every point where it could have been terminated with the arena in a
// new state, has a survivor reclaim it in a copy of the arena and check what is left. All on one thread.
// In one state of every `reaperStride`, the survivor dies at each of its own steps too, and a third takes over.
import assert from "node:assert/strict";
import { EventEmitter } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import * as plain from "ringway";
import { layout } from "../support/layout.js";
import { loadTicking } from "./instrument.js";
import * as scenarios from "./scenarios.js";

const { ArenaHeader, Block, BlockKind, Format, ThreadEntry } = layout;
const SIZE = 1 << 20;
const entryOf = (thread) => ArenaHeader.Threads + thread * ThreadEntry.Size;
const MOST_THREADS = 6;
const THREADS = Array.from({ length: MOST_THREADS - 1 }, (_, i) => i + 1);
let nextWorkerId = 1000;

let onTick;
globalThis.mayEnd = (value) => (onTick?.(), value);

/** Attaches as a thread of its own, as if it were a new worker. */
function attach(api, shared) {
  new Float64Array(shared.buffer)[ArenaHeader.Id >> 3] = Math.random();
  const arena = api.Arena.attach(shared);
  arena.words[(entryOf(arena.thread) + ThreadEntry.State) >> 2] = nextWorkerId++ + 2;
  return arena;
}

const newMemory = () => new WebAssembly.Memory({ initial: SIZE >> 16, maximum: SIZE >> 16, shared: true });

/** Calls `visit` with a copy of the memory in each state that `script` could leave it in. Returns how many. */
function atEveryStep(shared, script, visit) {
  const bytes = Buffer.from(shared.buffer);
  const last = Buffer.alloc(SIZE);
  const copy = newMemory();
  const differs = (start, end) => bytes.compare(last, start, end, start, end) !== 0;
  const outer = onTick;
  let states = 0;
  const look = () => {
    const touched = bytes.readUInt32LE(ArenaHeader.Touched);
    if (!differs(0, entryOf(MOST_THREADS)) && !differs(entryOf(Format.MaxThreads), touched)) return;
    bytes.copy(last);
    bytes.copy(Buffer.from(copy.buffer));
    onTick = undefined;
    try {
      visit(copy, states++);
    } catch (error) {
      // The script's own `finally` blocks must not run on.
      console.error(`in state ${states}:`, error);
      process.exit(1);
    }
    onTick = look;
  };
  onTick = look;
  script();
  look();
  onTick = outer;
  return states;
}

/** Tells `arena` that every other thread has exited. */
function bury(arena) {
  const workers = [];
  for (const thread of THREADS) {
    if (thread === arena.thread || arena.words[entryOf(thread) >> 2] === 0) continue;
    workers.push(
      Object.assign(new EventEmitter(), { threadId: Math.abs(arena.words[entryOf(thread) >> 2]) - 2 }),
    );
    arena.words[entryOf(thread) >> 2] = -Math.abs(arena.words[entryOf(thread) >> 2]);
    arena.supervise(workers.at(-1));
  }
  for (const worker of workers) worker.emit("exit");
}

const KINDS = {
  bus: "Bus",
  "timer pool": "TimerPool",
  queue: "Queue",
  "schedule group": "ScheduleGroup",
  ring: "Ring",
  "event ring": "EventRing",
  "record ring": "RecordRing",
  barrier: "Barrier",
  "memory pool": "MemoryPool",
};

function openEventPool(arena, name) {
  const { address } = arena.directory.open(BlockKind.EventPool, name);
  return plain[`${Object.keys(layout.EventKind)[arena.words[address >> 2]]}Pool`].open(arena, name);
}

/** Whatever is leaked or miscounted keeps an object from being destroyed, or leaves a block behind. */
function tearDown(arena) {
  for (const wanted of [...Object.keys(KINDS), "event pool"]) {
    for (const { name } of arena.list().filter(({ kind }) => kind === wanted)) {
      const object = KINDS[wanted] ? plain[KINDS[wanted]].open(arena, name) : openEventPool(arena, name);
      object.check?.();
      object.destroy();
    }
  }
  const { heap, words } = arena;
  arena.detach();
  assert.equal(
    heap.find((block) => heap.get(block, Block.Kind) !== BlockKind.Free),
    0,
    "a block is left",
  );
  for (const thread of THREADS) assert.equal(words[entryOf(thread) >> 2], 0);
  for (let at = ArenaHeader.Alarms; at < ArenaHeader.Names; at += layout.Alarm.Size)
    assert.deepEqual([words[at >> 2], words[(at >> 2) + 1]], [0, 0], "an alarm is left");
}

function runScenario(ticking, { setUp, victim, check }, reaperStride) {
  const creator = plain.Arena.create({ size: SIZE });
  const { shared } = creator;
  setUp(plain, creator);
  creator.detach();
  const facts = {};
  const survive = (memory) => {
    const arena = attach(plain, memory);
    // The dead may have owed it a wake.
    const doorbell = () => arena.words[(entryOf(arena.thread) + ThreadEntry.Doorbell) >> 2];
    const [before, hasDead] = [
      doorbell(),
      THREADS.some((thread) => thread !== arena.thread && arena.words[entryOf(thread) >> 2] !== 0),
    ];
    bury(arena);
    assert(!hasDead || doorbell() !== before, "a sleeper is not woken");
    check(plain, arena, facts);
    tearDown(arena);
  };
  let reaperStates = 0;
  const [first, second] = [attach(ticking, shared), attach(ticking, shared)];
  const script = () => victim(ticking, first, facts, second);
  const states = atEveryStep(shared, script, (copy, state) => {
    if (state % reaperStride !== reaperStride - 1) return survive(copy);
    const reaper = attach(ticking, copy);
    reaperStates += atEveryStep(copy, () => bury(reaper), survive);
  });
  return { states, reaperStates };
}

// The copies are thrown away, so nothing is to leave them at exit.
const once = process.once;
process.once = (event, listener) => (event === "exit" ? process : once.call(process, event, listener));

const { names = Object.keys(scenarios), reaperStride = 1 } = JSON.parse(process.argv[2] ?? "{}");
const folder = mkdtempSync(join(tmpdir(), "ringway-"));
const ticking = await loadTicking(folder).finally(() => rmSync(folder, { recursive: true }));
const results = names.map((name) => [name, runScenario(ticking, scenarios[name], reaperStride)]);
console.log(JSON.stringify(Object.fromEntries(results)));
