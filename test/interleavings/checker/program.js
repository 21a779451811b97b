// Turns a thread's JavaScript into a graph of states, each stopped before one access to memory.
//
// The program calls the real API, on objects whose views of the arena and whose kernel have been replaced.
// JavaScript cannot be cloned, so it is replayed: run from the start with the answers that it has had so far,
// until it asks something new. The graph is built on demand and kept, so the search rarely runs any code.
import { Access, fromBits, toBits } from "./access.js";
import { Machine } from "./machine.js";

const SUSPEND = Symbol("suspend");
const MOST_ANSWERS = 5000;
const ELEMENTS = new Map([
  [Int32Array, { type: "i32", size: 4, read: (value) => value }],
  [Uint32Array, { type: "i32", size: 4, read: (value) => value >>> 0 }],
  [Float64Array, { type: "f64", size: 8, read: (value) => value }],
]);

/** For each stand-in of a typed array, a function that accesses one of its elements. */
const accessors = new WeakMap();
const realAtomics = Atomics;
const intercept =
  (name, kind) =>
  (array, index, ...operands) =>
    accessors.get(array)?.(kind, index, operands, true) ?? realAtomics[name](array, index, ...operands);

/** Takes the place of `Atomics`. A timeout never ends a wait, so none can hide a lost wake-up. */
export const controlledAtomics = {
  ...Object.fromEntries(
    ["load", "store", "add", "sub", "and", "or", "xor", "wait", "notify"].map((name) => [
      name,
      intercept(name, name),
    ]),
  ),
  exchange: intercept("exchange", "xchg"),
  compareExchange: intercept("compareExchange", "cmpxchg"),
};

let stateCount = 0;

/** One state of one thread. Without an `access` it is asleep, has ended, or has met an `error`. */
export class State {
  id = ++stateCount;
  access = undefined;
  /** The index of the first 32-bit word accessed, and whether the next is too. */
  word = -1;
  isWide = false;
  /** The first of the edges found so far: one for each content of those words. */
  edges = undefined;
  /** While asleep: the word that it sleeps on, and the state in which it wakes. */
  sleepsOn = -1;
  woken = undefined;
  error = undefined;

  constructor(program, position, access, machine) {
    this.program = program;
    this.position = position;
    this.machine = machine;
    if (access === undefined) return;
    this.access = access;
    this.word = access.address >> 2;
    this.isWide = access.size === 8;
  }

  /** What happens when the words accessed hold `low` and `high`. */
  edge(low, high) {
    for (let edge = this.edges; edge !== undefined; edge = edge.other) {
      if (edge.low === low && edge.high === high) return edge;
    }
    const { address, size } = this.access;
    const shift = BigInt(8 * (address & 3));
    const both = (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);
    const old = BigInt.asUintN(8 * size, both >> shift);
    const value = this.access.update(old);
    const left = both ^ ((old ^ value) << shift);
    const { next, couldDie } = this.program.advance(this, old);
    return (this.edges = {
      from: this,
      low,
      high,
      newLow: Number(BigInt.asIntN(32, left)),
      newHigh: Number(BigInt.asIntN(32, left >> 32n)),
      writes: value !== old,
      stores: this.access.stores(old),
      site: undefined,
      old,
      value,
      next,
      couldDie,
      other: this.edges,
    });
  }
}

/** A place in a program's JavaScript: the answers that lead there, what it has noted, and what it asks. */
class Position {
  children = new Map();
  /** The states of the kernel call that it asks for. */
  states = new Map();
  state = undefined;
  notes = [];
  question = undefined;

  constructor(parent, answer, globals) {
    this.parent = parent;
    this.answer = answer;
    this.globals = globals;
    this.depth = parent ? parent.depth + 1 : 0;
  }

  answers() {
    const answers = new Array(this.depth);
    for (let each = this; each.parent; each = each.parent) answers[each.depth - 1] = each.answer;
    return answers;
  }
}

export class Program {
  /** The objects that the program may change, with copies of their fields. */
  saved = [];
  replay = undefined;
  /** States without a future are one if their notes are. */
  endings = new Map();

  /** `run(note)` is the program. It reaches the arena only through `arena` and `objects`. */
  constructor(name, module, arena, objects, run) {
    this.name = name;
    this.module = module;
    this.run = run;
    const { globals } = Machine.start(module, module.globals, "bind", [
      arena.thread,
      arena.addressMask,
      arena.size,
    ]);
    this.takeOver(arena, objects);
    this.origin = new Position(undefined, undefined, globals);
  }

  get start() {
    return this.stateAt(this.origin);
  }

  takeOver(arena, objects) {
    const kernel = Object.fromEntries(
      [...this.module.exports.keys()].map((name) => [name, (...args) => this.ask({ name, args })]),
    );
    const { buffer } = arena.bytes;
    const replaced = new Map([[arena.kernel, kernel]]);
    const visit = (value) => {
      if (typeof value !== "object" || value === null) return value;
      if (replaced.has(value)) return replaced.get(value);
      const isView = ArrayBuffer.isView(value);
      replaced.set(value, isView && value.buffer === buffer ? this.standIn(value) : value);
      if (isView) return replaced.get(value);
      if (value instanceof Set || value instanceof Map) value.forEach(visit);
      for (const key of Object.keys(value)) value[key] = visit(value[key]);
      if (!Array.isArray(value)) this.saved.push([value, { ...value }]);
      return value;
    };
    visit([arena, objects]);
  }

  /** Stands in for a view of the arena. Any use that it cannot turn into accesses throws. */
  standIn(view) {
    const element = ELEMENTS.get(view.constructor);
    const access = (kind, index, operands, isAtomic = false) => {
      const { type, size, read } = element;
      const bits = operands.slice(0, kind === "wait" ? 1 : 2).map((each) => toBits(type, each));
      const old = this.ask(new Access(kind, view.byteOffset + index * size, size, bits, isAtomic));
      return read(fromBits(type, old, size, false));
    };
    const indexOf = (key) => {
      if (element && /^\d+$/.test(key)) return Number(key);
      throw new Error(`the checker cannot follow ${view.constructor.name}.${String(key)}`);
    };
    const shape = ["length", "buffer", "byteOffset", "byteLength", "BYTES_PER_ELEMENT"];
    const proxy = new Proxy(
      {},
      {
        get: (_, key) => (shape.includes(key) ? view[key] : access("load", indexOf(key), [])),
        set: (_, key, value) => (access("store", indexOf(key), [value]), true),
      },
    );
    accessors.set(proxy, access);
    return proxy;
  }

  ask(question) {
    const { replay } = this;
    if (replay.asked < replay.answers.length) return replay.answers[replay.asked++];
    // A `finally` may ask again on the way out.
    replay.position.question ??= question;
    throw SUSPEND;
  }

  stateAt(position) {
    if (position.state) return position.state;
    for (const [object, fields] of this.saved) Object.assign(object, fields);
    this.replay = { position, answers: position.answers(), asked: 0 };
    try {
      if (position.depth > MOST_ANSWERS) throw new Error("it never ends");
      this.run((note) => void (position.question ?? position.notes.push(note)));
      if (this.replay.asked < position.depth) throw new Error("it does not repeat itself when replayed");
      return (position.state = this.ending(position));
    } catch (thrown) {
      if (thrown !== SUSPEND) return (position.state = this.failure(position, thrown));
    }
    const { question, globals } = position;
    return (position.state =
      question instanceof Access
        ? new State(this, position, question)
        : this.stateOf(position, Machine.start(this.module, globals, question.name, question.args)));
  }

  answer(position, answer, globals = position.globals) {
    const key = `${answer} ${globals}`;
    if (!position.children.has(key)) position.children.set(key, new Position(position, answer, globals));
    return this.stateAt(position.children.get(key));
  }

  stateOf(position, machine) {
    if (machine.access === undefined) return this.answer(position, machine.stack[0], machine.globals);
    const key = machine.key();
    let state = position.states.get(key);
    if (!state) position.states.set(key, (state = new State(this, position, machine.access, machine)));
    return state;
  }

  /** The state that follows when `state`'s access finds `old`. JavaScript can be ended between any two accesses. */
  advance(state, old) {
    const { position, access } = state;
    try {
      if (state.machine) {
        const machine = state.machine.after(old);
        return { next: this.stateOf(position, machine), couldDie: machine.couldDie };
      }
      const isTold = !["store", "wait", "notify"].includes(access.kind);
      const next = this.answer(position, isTold ? old : 0n);
      if (access.kind !== "wait" || old !== access.operands[0]) return { next, couldDie: true };
      const asleep = Object.assign(new State(this, position), { sleepsOn: state.word, woken: next });
      return { next: asleep, couldDie: true };
    } catch (error) {
      return { next: this.failure(position, error), couldDie: false };
    }
  }

  ending(position) {
    const key = JSON.stringify(position.notes);
    if (!this.endings.has(key)) this.endings.set(key, new State(this, position));
    return this.endings.get(key);
  }

  failure(position, error) {
    return Object.assign(new State(this, position), { error });
  }
}
