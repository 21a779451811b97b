// What a check sets up: an arena, and the threads that race in it.
import { Arena } from "ringway";
import { layout } from "../../support/layout.js";
import { Names } from "./names.js";
import { Program } from "./program.js";
import { planRecovery } from "./recovery.js";

const { ArenaHeader, ThreadEntry } = layout;

export class World {
  /** The real thing, for setting up, and for reading at the end. */
  arena = Arena.create({ size: 1 << 20 });
  names = new Names();
  threads = [];
  closing = undefined;

  constructor(module) {
    this.module = module;
    this.names.add("arena", 0, ArenaHeader);
  }

  /**
   * Adds a thread. `open(arena)` runs now and returns its objects. `run(objects, note)` is what is checked: it
   * must do the same whenever memory answers the same, and tell what it sees only through `note`.
   */
  thread(name, { open, run }) {
    this.threads.push(this.start(name, open, run));
  }

  /** Adds what runs alone after the others, such as emptying a ring. */
  finally({ open, run }) {
    this.closing = this.start("finally", open, run);
  }

  /** Gives each thread the recovery that follows its death, and runs under its id. */
  addRecovery(includesStep) {
    const { addressMask, size, bytes, words } = this.arena;
    for (const thread of this.threads) {
      const survivor = { thread: thread.id, addressMask, size, bytes, words, kernel: {} };
      const steps = planRecovery(this, thread.id).filter(([name]) => includesStep(name));
      const run = () => steps.forEach(([, step]) => step(survivor));
      thread.afterDeath = new Program(`${thread.name}'s recovery`, this.module, survivor, {}, run).start;
    }
  }

  start(name, open, run) {
    const { shared, bytes, id } = this.arena;
    // Not `attach`, which gives a thread the arena that it has already.
    const arena = new Arena(shared, bytes.buffer, id);
    const objects = open(arena);
    this.names.add(name, ArenaHeader.Threads + arena.thread * ThreadEntry.Size, ThreadEntry);
    const { start } = new Program(name, this.module, arena, objects, (note) => run(objects, note));
    return { name, id: arena.thread, start };
  }
}
