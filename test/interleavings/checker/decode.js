// Decodes a WebAssembly binary into flat instruction lists. It knows the opcodes that the kernel can contain.

const words = (text) => text.trim().split(/\s+/);
const typed = (type, names) => words(names).map((name) => `${type}.${name}`);
const from = (first, names) => names.map((name, i) => [first + i, name]);

const COMPARISONS = "eqz eq ne lt_s lt_u gt_s gt_u le_s le_u ge_s ge_u";
const ARITHMETIC = "clz ctz popcnt add sub mul div_s div_u rem_s rem_u and or xor shl shr_s shr_u rotl rotr";
/** Each atomic operation comes in these seven widths. */
const atomics = (name) =>
  words("i32: i64: i32:8 i32:16 i64:8 i64:16 i64:32").map((each) => {
    const [type, bits] = each.split(":");
    return `${type}.atomic.${name}${bits}`;
  });

const NAMES = new Map([
  ...from(0x00, words("unreachable nop block loop if else")),
  ...from(0x0b, words("end br br_if br_table return call")),
  ...from(0x1a, words("drop select")),
  ...from(0x20, words("local.get local.set local.tee global.get global.set")),
  ...from(0x28, words("i32.load i64.load f32.load f64.load")),
  ...from(0x2c, typed("i32", "load8_s load8_u load16_s load16_u")),
  ...from(0x30, typed("i64", "load8_s load8_u load16_s load16_u load32_s load32_u")),
  ...from(0x36, words("i32.store i64.store f32.store f64.store i32.store8 i32.store16")),
  ...from(0x3c, typed("i64", "store8 store16 store32")),
  ...from(0x41, words("i32.const i64.const f32.const f64.const")),
  ...from(0x45, [...typed("i32", COMPARISONS), ...typed("i64", COMPARISONS)]),
  ...from(0x61, typed("f64", "eq ne lt gt le ge")),
  ...from(0x67, [...typed("i32", ARITHMETIC), ...typed("i64", ARITHMETIC)]),
  ...from(0x99, typed("f64", "abs neg ceil floor trunc nearest sqrt add sub mul div min max")),
  [0xa7, "i32.wrap_i64"],
  ...from(0xac, typed("i64", "extend_i32_s extend_i32_u")),
  ...from(0xb7, typed("f64", "convert_i32_s convert_i32_u convert_i64_s convert_i64_u")),
  ...from(0xc0, words("i32.extend8_s i32.extend16_s i64.extend8_s i64.extend16_s i64.extend32_s")),
  ...from(0xfc06, typed("i64", "trunc_sat_f64_s trunc_sat_f64_u")),
  ...from(0xfc0a, typed("memory", "copy fill")),
  [0xfd00, "v128.load"],
  ...from(0xfd0b, typed("v128", "store const")),
  [0xfd0d, "i8x16.shuffle"],
  [0xfd0f, "i8x16.splat"],
  [0xfd11, "i32x4.splat"],
  [0xfd1b, "i32x4.extract_lane"],
  [0xfd1c, "i32x4.replace_lane"],
  [0xfd1d, "i64x2.extract_lane"],
  [0xfd4e, "v128.and"],
  [0xfd51, "v128.xor"],
  [0xfd53, "v128.any_true"],
  [0xfd7f, "i32x4.extadd_pairwise_i16x8_u"],
  [0xfda4, "i32x4.bitmask"],
  [0xfdad, "i32x4.shr_u"],
  [0xfdae, "i32x4.add"],
  [0xfdb5, "i32x4.mul"],
  ...from(0xfdc9, typed("i64x2", "extend_low_i32x4_u extend_high_i32x4_u")),
  [0xfdce, "i64x2.add"],
  ...from(0xfe00, typed("memory.atomic", "notify wait32")),
  ...from(0xfe10, words("load store add sub and or xor xchg cmpxchg").flatMap(atomics)),
]);

const Section = { Type: 1, Function: 3, Global: 6, Export: 7, Code: 10 };
const ZEROS = { 0x7f: 0, 0x7e: 0n, 0x7c: 0, 0x7b: 0n };
const NO_RESULT = 0x40;

class Reader {
  at = 0;
  constructor(bytes) {
    this.bytes = bytes;
  }
  byte() {
    return this.bytes[this.at++];
  }
  take(length) {
    return this.bytes.subarray(this.at, (this.at += length));
  }
  leb(isSigned) {
    let value = 0n;
    for (let bits = 7; ; bits += 7) {
      const byte = this.byte();
      value |= BigInt(byte & 127) << BigInt(bits - 7);
      if (byte < 128) return isSigned ? BigInt.asIntN(bits, value) : value;
    }
  }
  index() {
    return Number(this.leb(false));
  }
  list(read) {
    return Array.from({ length: this.index() }, (_, i) => read(i));
  }
}

function readInstruction(reader) {
  const first = reader.byte();
  const opcode = first >= 0xfc ? (first << 8) + reader.index() : first;
  const op = NAMES.get(opcode);
  if (op === undefined) throw new Error(`the decoder does not know opcode 0x${opcode.toString(16)}`);
  let operand = 0;
  if (/^(block|loop|if)$/.test(op)) operand = reader.byte() === NO_RESULT ? 0 : 1;
  else if (op === "br_table") operand = [...reader.list(() => reader.index()), reader.index()];
  else if (/^(br|call|local|global)|_lane$/.test(op)) operand = reader.index();
  else if (op === "i32.const") operand = Number(reader.leb(true));
  else if (op === "i64.const") operand = reader.leb(true);
  else if (op === "f64.const") operand = reader.take(8).readDoubleLE();
  else if (op === "v128.const" || op === "i8x16.shuffle")
    operand = BigInt(`0x${Buffer.from(reader.take(16)).reverse().toString("hex")}`);
  else if (/load|store|atomic/.test(op)) operand = (reader.index(), reader.index());
  else if (op.startsWith("memory.")) reader.take(op === "memory.copy" ? 2 : 1);
  return { op, operand, targets: [], live: 0n };
}

/** Gives each branch its `targets`: where it goes, how many blocks are then open, and how many values it takes along. */
function resolveBranches(code, results) {
  const open = [{ label: { pc: code.length - 1, depth: 0, values: results } }];
  code.forEach((instruction, pc) => {
    const { op, operand } = instruction;
    if (op === "block" || op === "loop" || op === "if") {
      const label = { pc, depth: open.length, values: op === "loop" ? 0 : operand };
      open.push({ label, opener: instruction });
    } else if (op === "else") {
      open.at(-1).opener.targets = [{ pc: pc + 1 }];
      instruction.targets = [open.at(-1).label];
    } else if (op === "end") {
      const { label, opener } = open.pop();
      if (opener === undefined) instruction.op = "return";
      else if (opener.op !== "loop") label.pc = pc + 1;
      if (opener?.op === "if" && opener.targets.length === 0) opener.targets = [{ pc }];
    } else if (op.startsWith("br")) {
      instruction.targets = [operand].flat().map((depth) => open.at(-1 - depth).label);
    }
  });
}

/** Gives each instruction a bit for each local that may yet be read. States that differ only in the others are one. */
function findLiveLocals(code) {
  for (let changed = true; changed;) {
    changed = false;
    for (let pc = code.length - 1; pc >= 0; pc--) {
      const { op, operand, targets } = code[pc];
      let live = ["br", "br_table", "else", "return", "unreachable"].includes(op) ? 0n : code[pc + 1].live;
      for (const target of targets) live |= code[target.pc].live;
      if (op === "local.get") live |= 1n << BigInt(operand);
      else if (op === "local.set" || op === "local.tee") live &= ~(1n << BigInt(operand));
      changed ||= live !== code[pc].live;
      code[pc].live = live;
    }
  }
}

function readBody(reader, index, type) {
  const end = reader.index() + reader.at;
  const zeros = reader.list(() => new Array(reader.index()).fill(ZEROS[reader.byte()])).flat();
  const code = [];
  while (reader.at < end) code.push(readInstruction(reader));
  resolveBranches(code, type.results);
  findLiveLocals(code);
  return { index, ...type, zeros, code };
}

/** The functions, the globals' first values, and the index of each exported function. */
export function decode(bytes) {
  const reader = new Reader(bytes);
  const sections = new Map();
  for (reader.take(8); reader.at < bytes.length;)
    sections.set(reader.byte(), new Reader(reader.take(reader.index())));
  const entries = (id, read) => sections.get(id).list((i) => read(sections.get(id), i));

  const types = entries(Section.Type, (r) => {
    r.byte();
    return { params: r.list(() => r.byte()), results: r.list(() => r.byte()).length };
  });
  const signatures = entries(Section.Function, (r) => types[r.index()]);
  const exported = entries(Section.Export, (r) => [r.take(r.index()).toString(), r.byte(), r.index()]);
  return {
    functions: entries(Section.Code, (r, i) => readBody(r, i, signatures[i])),
    globals: entries(Section.Global, (r) => {
      r.take(2);
      const { operand } = readInstruction(r);
      r.byte();
      return operand;
    }),
    exports: new Map(exported.filter(([, kind]) => kind === 0).map(([name, , index]) => [name, index])),
  };
}
