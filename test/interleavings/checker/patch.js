// Planting bugs in the decoded kernel. A patch that finds nothing to change throws, so none can go stale unseen.
import { Access } from "./access.js";
import { memoryUseOf } from "./machine.js";

/** The instructions of the functions that some exports reach. */
function reachedFrom(module, names) {
  const reached = new Set([names].flat().map((name) => module.exports.get(name)));
  for (const index of reached) {
    for (const { op, operand } of module.functions[index].code) if (op === "call") reached.add(operand);
  }
  return [...reached].flatMap((index) => module.functions[index].code);
}

/** Applies `change` to each instruction under the exports `names` that is `op` with that operand: a constant, or an offset. */
export const patch = (names, op, operand, change) => (module) => {
  const found = reachedFrom(module, names).filter((each) => each.op === op && each.operand === operand);
  if (found.length === 0) throw new Error(`${names} has no ${op} ${operand} to patch`);
  found.forEach(change);
};

export const toConstant = (value) => (instruction) => (instruction.operand = value);

/** Makes a compare-and-swap a load, and then a store if that found what was expected. */
export function splitInTwo(instruction) {
  const use = memoryUseOf(instruction);
  instruction.memory = {
    ...use,
    parts: () => 2,
    access(values, offset, part, kept) {
      const { address, size, operands } = use.access(values, offset);
      const isSwap = part === 1 && kept === operands[0];
      return new Access(isSwap ? "store" : "load", address, size, [operands[1]], true);
    },
    keep: (kept, old, part) => (part === 0 ? old : kept),
  };
}

/** Makes an atomic load or store a plain one. */
export function toPlain(instruction) {
  instruction.op = instruction.op.replace(".atomic.", ".");
}

/** Makes a store do nothing, and a load give 0. */
export function leaveOut(instruction) {
  instruction.memory = { ...memoryUseOf(instruction), parts: () => 0 };
}

/** Makes a 32-bit compare-and-swap do nothing, and report that it found -1. */
export function toFailure(instruction) {
  instruction.memory = { ...memoryUseOf(instruction), parts: () => 0, result: () => -1 };
}
