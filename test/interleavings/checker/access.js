// One indivisible access to memory, whether the kernel or JavaScript makes it. Values are unsigned BigInts.

const UPDATES = {
  load: (old) => old,
  store: (_old, value) => value,
  xchg: (_old, value) => value,
  add: (old, value) => old + value,
  sub: (old, value) => old - value,
  and: (old, value) => old & value,
  or: (old, value) => old | value,
  xor: (old, value) => old ^ value,
  cmpxchg: (old, expected, value) => (old === expected ? value : old),
  wait: (old) => old,
  notify: (old) => old,
};

export class Access {
  constructor(kind, address, size, operands = [], isAtomic = false) {
    if ((address & 3) + size > (size === 8 ? 8 : 4)) throw new Error(`a misaligned ${kind} at ${address}`);
    this.kind = kind;
    this.address = address;
    this.size = size;
    this.isAtomic = isAtomic;
    this.operands = operands.map((value) => BigInt.asUintN(8 * size, value));
  }

  /** Whether it writes to memory that holds `old`, if only the same value again. */
  stores(old) {
    return this.kind === "cmpxchg"
      ? old === this.operands[0]
      : !["load", "wait", "notify"].includes(this.kind);
  }

  /** What this leaves in memory that held `old`. */
  update(old) {
    return BigInt.asUintN(8 * this.size, UPDATES[this.kind](old, ...this.operands));
  }
}

const cell = new DataView(new ArrayBuffer(8));

export function toBits(type, value) {
  if (type !== "f64") return BigInt(value);
  cell.setFloat64(0, value);
  return cell.getBigUint64(0);
}

export function fromBits(type, bits, size, isSigned) {
  if (isSigned) bits = BigInt.asIntN(8 * size, bits);
  if (type === "i32") return Number(BigInt.asIntN(32, bits));
  if (type === "i64") return BigInt.asIntN(64, bits);
  cell.setBigUint64(0, bits);
  return cell.getFloat64(0);
}
