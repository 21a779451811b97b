// A depth-first search of every interleaving, which visits each state of memory and threads once.
//
// Threads are switched before every access that conflicts with one of another thread. Which those are is
// learnt on the way: whenever the search meets a conflict that it did not know, it is stale, and starts again.
// Its last pass therefore ran only those accesses without a switch that commute with all that others do.
//
// Races depend on the path to a state, and the search goes on from a state by one path only. So on arriving by any path it
// also examines the access that each thread is about to make. That finds every pair that can come side by side.
import { RaceFinder } from "./races.js";
import { Seen, StateSet } from "./state-set.js";

/** A stale pass goes on for so many states, since it will find more conflicts. */
const STALE_STATES = 2000;
const LONGEST_PATH = 100_000;
const MOST_STATES = 20_000_000;

/** A broken promise. `path` lists the steps that lead to it. */
export class Violation extends Error {
  constructor(message, path, cause) {
    super(message, { cause });
    this.path = [...path];
  }
}

/** Two independent hashes of a value at a place. A state's hash is the exclusive or of its parts' (Zobrist). */
function mix(place, value, first, second) {
  let hash = Math.imul(place ^ (place >>> 15), first);
  hash = Math.imul(hash ^ (hash >>> 13), second) ^ value;
  hash = Math.imul(hash ^ (hash >>> 16), first);
  hash = Math.imul(hash ^ (hash >>> 13), second);
  return hash ^ (hash >>> 16);
}
const hashA = (place, value) => mix(place, value, 0x85ebca6b, 0xc2b2ae35);
const hashB = (place, value) => mix(place, value, 0x7feb352d, 0x846ca68b);

export class Search {
  /** Edges taken, and `{ died }` for each death. */
  path = [];
  /** Pairs of a place and what it held. A thread's place is the complement of its index. */
  undo = [];
  a = 0;
  b = 0;
  deaths = 0;
  endings = 0;
  staleAt = Infinity;
  seen = new StateSet();

  /**
   * `threads` have a `start` state, and the state `afterDeath`, where recovery begins.
   * `closing` runs alone once none of them can. `verify(states, graves, closed)` then throws if the outcome is wrong.
   */
  constructor({ memory, threads, closing, mostDeaths, verify }) {
    Object.assign(this, { memory, threads, closing, mostDeaths, verify });
    /** Each thread's state, and then its grave: the state in which it died, or else its first. */
    this.states = [...threads, ...threads].map((thread) => thread.start);
    /** For each word, a bit for each thread that has accessed it, and for each that has written it. */
    this.users = new Uint8Array(memory.length + 1);
    this.writers = new Uint8Array(memory.length + 1);
    this.races = new RaceFinder(memory.length, threads.length);
  }

  run() {
    [...this.states, this.closing].forEach((state) => this.checkHealth(state));
    do {
      this.seen = new StateSet();
      this.staleAt = Infinity;
      this.endings = 0;
      this.visit();
    } while (this.staleAt !== Infinity);
    return { states: this.seen.size, endings: this.endings };
  }

  visit() {
    const { seen } = this;
    const a = this.a ^ this.deaths;
    const b = this.b;
    if (seen.size > MOST_STATES) throw new Error(`the check has more than ${MOST_STATES} states`);
    if (seen.size > 2 * this.staleAt + STALE_STATES) return;
    const before = seen.enter(a, b);
    if (before === Seen.Finished) return;
    if (before === Seen.OnPath)
      throw new Violation("the threads can go round in a circle for ever", this.path);
    let canRun = false;
    for (let thread = 0; thread < this.threads.length; thread++) {
      if (this.states[thread].access === undefined) continue;
      canRun = true;
      this.step(thread);
    }
    if (!canRun) this.close();
    seen.leave(a, b);
  }

  /** Runs a thread up to its next conflicting access, searches on from there, and takes it all back. */
  step(thread) {
    const { path, undo } = this;
    const [pathLength, undoLength] = [path.length, undo.length];
    const isMortal = this.deaths < this.mostDeaths;
    const logLength = this.races.log.length;
    let state = this.states[thread];
    do {
      const edge = this.take(state);
      const { word, isWide, access } = state;
      this.record(thread, word, edge.stores || access.kind === "notify");
      if (isWide) this.record(thread, word + 1, edge.stores);
      const isShared = this.isShared(word) || this.isShared(word + +isWide);
      if (isShared && access.kind !== "notify") this.races.add(thread, edge, path);
      state = edge.next;
      if (isMortal && edge.couldDie) this.kill(thread, state);
    } while (state.access !== undefined && !this.conflicts(thread, state));
    this.move(thread, state);
    this.examineNextAccesses(thread);
    this.visit();
    this.rewind(pathLength, undoLength);
    this.races.rewind(logLength);
  }

  /** Of the threads but the one that has just run. */
  examineNextAccesses(last) {
    for (let thread = 0; thread < this.threads.length; thread++) {
      const state = this.states[thread];
      if (thread === last || state.access === undefined || state.access.kind === "notify") continue;
      if (this.races.isLogged(state)) this.races.examine(thread, this.edgeOf(state), this.path);
    }
  }

  kill(thread, state) {
    const [pathLength, undoLength] = [this.path.length, this.undo.length];
    this.path.push({ died: state });
    const { start, afterDeath } = this.threads[thread];
    // If it is recovery that dies, that starts again.
    if (state.program === start.program)
      this.move(this.threads.length + thread, state.program.ending(state.position));
    this.move(thread, this.checkHealth(afterDeath));
    this.deaths++;
    this.visit();
    this.deaths--;
    this.rewind(pathLength, undoLength);
  }

  close() {
    const [pathLength, undoLength] = [this.path.length, this.undo.length];
    const states = [...this.states];
    let state = this.closing;
    while (state.access !== undefined) state = this.take(state).next;
    const graves = states.splice(this.threads.length);
    this.endings++;
    try {
      this.verify(states, graves, state);
    } catch (error) {
      throw new Violation(error.message, this.path, error);
    }
    this.rewind(pathLength, undoLength);
  }

  edgeOf(state) {
    const { memory } = this;
    const { word, isWide } = state;
    if (word < 0 || word + +isWide >= memory.length)
      throw new Violation(`${state.program.name} accesses memory outside the arena`, this.path);
    return state.edge(memory[word], isWide ? memory[word + 1] : 0);
  }

  take(state) {
    const edge = this.edgeOf(state);
    if (this.path.push(edge) > LONGEST_PATH)
      throw new Violation(`${state.program.name} never ends`, this.path);
    if (edge.newLow !== edge.low) this.write(state.word, edge.newLow);
    if (edge.newHigh !== edge.high) this.write(state.word + 1, edge.newHigh);
    if (state.access.kind === "notify") {
      for (let thread = 0; thread < this.threads.length; thread++) {
        if (this.states[thread].sleepsOn === state.word) this.move(thread, this.states[thread].woken);
      }
    }
    this.checkHealth(edge.next);
    if (edge.next.woken) this.checkHealth(edge.next.woken);
    return edge;
  }

  checkHealth(state) {
    if (state.error === undefined) return state;
    throw new Violation(`${state.program.name}: ${state.error.message}`, this.path, state.error);
  }

  conflicts(thread, state) {
    const { users, writers } = this;
    const others = ~(1 << thread);
    const first = state.word;
    const last = first + +state.isWide;
    if ((writers[first] | writers[last]) & others) return true;
    if (((users[first] | users[last]) & others) === 0) return false;
    return state.access.kind === "notify" || this.edgeOf(state).stores;
  }

  record(thread, word, writes) {
    const { users, writers } = this;
    const own = 1 << thread;
    if ((writes ? writers : users)[word] & own) return;
    if ((writes ? users : writers)[word] & ~own) this.staleAt = Math.min(this.staleAt, this.seen.size);
    users[word] |= own;
    if (writes) writers[word] |= own;
  }

  /** Whether threads have raced for a word. */
  isShared(word) {
    const users = this.users[word];
    return this.writers[word] !== 0 && (users & (users - 1)) !== 0;
  }

  write(word, value) {
    this.undo.push(word, this.memory[word]);
    this.put(word, value);
  }

  move(thread, state) {
    this.undo.push(~thread, this.states[thread]);
    this.put(~thread, state);
  }

  put(place, content) {
    const old = place < 0 ? this.states[~place].id : this.memory[place];
    const value = place < 0 ? content.id : content;
    if (place < 0) this.states[~place] = content;
    else this.memory[place] = content;
    this.a ^= hashA(place, old) ^ hashA(place, value);
    this.b ^= hashB(place, old) ^ hashB(place, value);
  }

  rewind(pathLength, undoLength) {
    const { undo, path } = this;
    while (path.length > pathLength) path.pop();
    while (undo.length > undoLength) {
      const content = undo.pop();
      this.put(undo.pop(), content);
    }
  }
}
