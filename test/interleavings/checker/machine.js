// Interprets one call into the kernel, stopping before each access to memory. A machine can be cloned there.
import { Access, fromBits, toBits } from "./access.js";
import { ARITHMETIC } from "./arithmetic.js";

const [I32, I64] = [0x7f, 0x7e];
const MOST_INSTRUCTIONS = 1e6;
const OPERANDS = { load: 0, cmpxchg: 2 };

/** A load, store or atomic operation of up to 64 bits. */
function scalar(op) {
  const [, type, kind, bits, sign] = /^(\w+)\.(?:atomic\.)?([a-z]+)(\d*)(_s)?/.exec(op);
  const size = (bits || type.slice(1)) / 8;
  const operands = OPERANDS[kind] ?? 1;
  return {
    takes: 1 + operands,
    access: ([address, ...values], offset) =>
      new Access(
        kind,
        (address >>> 0) + offset,
        size,
        values.map((value) => toBits(type, value)),
        op.includes(".atomic."),
      ),
    parts: () => 1,
    keep: (_kept, old) => old,
    result: kind === "store" ? undefined : (old) => fromBits(type, old, size, sign !== undefined),
  };
}

/** Bulk accesses go by words where they can, and else by bytes. */
const unitOf = (...numbers) => (numbers.some((each) => each & 3) ? 1 : 4);

/**
 * How each instruction uses memory: how many values it `takes` from the stack, in how many `parts` it is
 * done, the `access` of each part, what it is to `keep` from one part to the next, and its `result`.
 */
const MEMORY = new Map(
  Object.entries({
    "memory.copy": {
      takes: 3,
      parts: (values) => (2 * (values[2] >>> 0)) / unitOf(...values),
      access([to, from, length], _offset, part, kept) {
        const unit = unitOf(to, from, length);
        const done = (part >> 1) * unit;
        const at = to > from && to < from + length ? length - unit - done : done;
        return part & 1 ? new Access("store", to + at, unit, [kept]) : new Access("load", from + at, unit);
      },
      keep: (_kept, old, part) => (part & 1 ? 0n : old),
    },
    "memory.fill": {
      takes: 3,
      parts: ([to, , length]) => (length >>> 0) / unitOf(to, length),
      access([to, byte, length], _offset, part) {
        const unit = unitOf(to, length);
        return new Access("store", to + part * unit, unit, [BigInt((byte & 255) * 0x01010101)]);
      },
      keep: () => 0n,
    },
    "v128.load": {
      takes: 1,
      parts: () => 4,
      access: ([address], offset, part) => new Access("load", address + offset + 4 * part, 4),
      keep: (kept, old, part) => kept | (old << BigInt(32 * part)),
      result: (kept) => kept,
    },
    "v128.store": {
      takes: 2,
      parts: () => 4,
      access: ([address, value], offset, part) =>
        new Access("store", address + offset + 4 * part, 4, [value >> BigInt(32 * part)]),
      keep: () => 0n,
    },
    // The kernel drops the number of threads that it woke.
    "memory.atomic.notify": {
      takes: 2,
      parts: () => 1,
      access: ([address], offset) => new Access("notify", address + offset, 4, [], true),
      keep: () => 0n,
      result: () => 0,
    },
  }),
);

/** An instruction's entry in MEMORY. Patches can give one a `memory` of its own. */
export function memoryUseOf({ op, memory }) {
  if (!MEMORY.has(op)) {
    if (!/^[if]\d+\.(load|store|atomic)/.test(op)) throw new Error(`the interpreter does not know ${op}`);
    MEMORY.set(op, scalar(op));
  }
  return memory ?? MEMORY.get(op);
}

export class Machine {
  /** Innermost last. `heights` is the stack's length where each open block began. */
  frames = [];
  stack = [];
  /** The progress of the instruction that is accessing memory. */
  part = 0;
  kept = 0n;
  /** The access that it has stopped before, unless the call has returned. */
  access = undefined;
  /** Whether the last run passed a place where V8 can end a thread: a function's entry or exit, or the top of a loop. */
  couldDie = false;

  constructor(module, globals) {
    this.module = module;
    this.globals = [...globals];
  }

  /** Calls an export, converting the arguments as JavaScript's calls do. */
  static start(module, globals, name, args) {
    const machine = new Machine(module, globals);
    const callee = module.functions[module.exports.get(name)];
    machine.stack = callee.params.map((type, i) =>
      type === I32 ? args[i] | 0 : type === I64 ? args[i] : +args[i],
    );
    machine.enter(callee);
    return machine.run();
  }

  /** A new machine, which has found `old` at `access` and has gone on to the next. */
  after(old) {
    const next = new Machine(this.module, this.globals);
    next.frames = this.frames.map(({ callee, pc, locals, heights }) => ({
      callee,
      pc,
      locals: [...locals],
      heights: [...heights],
    }));
    next.stack = [...this.stack];
    const { callee, pc } = this.frames.at(-1);
    next.kept = memoryUseOf(callee.code[pc]).keep(this.kept, old, this.part);
    next.part = this.part + 1;
    return next.run();
  }

  /** Equal for machines that will behave alike. */
  key() {
    let key = `${this.globals} ${this.stack} ${this.part} ${this.kept}`;
    for (const { callee, pc, locals } of this.frames) {
      const instruction = callee.code[pc];
      instruction.liveLocals ??= [...locals.keys()].filter((i) => (instruction.live >> BigInt(i)) & 1n);
      key += `/${callee.index}:${pc}`;
      for (const i of instruction.liveLocals) key += `,${locals[i]}`;
    }
    return key;
  }

  run() {
    for (let count = 0; this.frames.length > 0 && this.access === undefined; count++) {
      if (count > MOST_INSTRUCTIONS) throw new Error("the kernel loops without touching memory");
      const frame = this.frames[this.frames.length - 1];
      this.execute(frame, frame.callee.code[frame.pc++]);
    }
    return this;
  }

  enter(callee) {
    const { stack } = this;
    const locals = stack.splice(stack.length - callee.params.length).concat(callee.zeros);
    this.frames.push({ callee, pc: 0, locals, heights: [stack.length] });
    this.couldDie = true;
  }

  /** Drops the stack down to `height`, but for the `values` on top. */
  unwind(height, values) {
    if (this.stack.length > height + values) this.stack.splice(height, this.stack.length - height - values);
  }

  branch(frame, { pc, depth, values }) {
    this.unwind(frame.heights[depth], values);
    frame.heights.length = Math.max(depth, 1);
    frame.pc = pc;
  }

  execute(frame, instruction) {
    const { op, operand, targets } = instruction;
    const { stack } = this;
    switch (op) {
      case "local.get":
        return stack.push(frame.locals[operand]);
      case "local.set":
        return (frame.locals[operand] = stack.pop());
      case "local.tee":
        return (frame.locals[operand] = stack[stack.length - 1]);
      case "global.get":
        return stack.push(this.globals[operand]);
      case "global.set":
        return (this.globals[operand] = stack.pop());
      case "i32.const":
      case "i64.const":
      case "f64.const":
      case "v128.const":
        return stack.push(operand);
      case "i32x4.replace_lane": {
        const [vector, lane] = stack.splice(-2);
        const shift = BigInt(32 * operand);
        return stack.push((vector & ~(0xffffffffn << shift)) | (BigInt(lane >>> 0) << shift));
      }
      case "drop":
        return stack.pop();
      case "nop":
        return;
      case "loop":
        this.couldDie = true;
        return frame.heights.push(stack.length);
      case "block":
        return frame.heights.push(stack.length);
      case "if":
        if (!stack.pop()) frame.pc = targets[0].pc;
        return frame.heights.push(stack.length);
      case "end":
        return frame.heights.pop();
      case "else":
      case "br":
        return this.branch(frame, targets[0]);
      case "br_if":
        return stack.pop() && this.branch(frame, targets[0]);
      case "br_table":
        return this.branch(frame, targets[stack.pop() >>> 0] ?? targets.at(-1));
      case "call":
        return this.enter(this.module.functions[operand]);
      case "return":
        this.couldDie = true;
        return this.unwind(this.frames.pop().heights[0], frame.callee.results);
      case "unreachable":
        throw new Error("the kernel traps");
    }
    const compute = ARITHMETIC.get(op);
    if (compute) return stack.push(compute(...stack.splice(-compute.length)));
    this.useMemory(frame, instruction);
  }

  /** Stops at the instruction's next part, or completes it if none is left. */
  useMemory(frame, instruction) {
    const use = memoryUseOf(instruction);
    const values = this.stack.slice(-use.takes);
    if (this.part < use.parts(values)) {
      this.access = use.access(values, instruction.operand, this.part, this.kept);
      frame.pc--;
      return;
    }
    this.stack.length -= use.takes;
    if (use.result) this.stack.push(use.result(this.kept));
    this.part = 0;
    this.kept = 0n;
  }
}
