// Writes a path through the search as text: each kernel call, each access to a word that threads race for, each death.

const number = ({ size }, bits) => {
  const value = BigInt.asIntN(8 * size, bits);
  return value >= 2n ** 32n || value < -(2n ** 31n) ? `0x${bits.toString(16)}` : String(value);
};

function describe({ from: { access }, old, value, writes, next }, names) {
  const outcome = writes ? `${number(access, old)} → ${number(access, value)}` : number(access, old);
  return `  ${access.kind} ${names.of(access.address)}: ${outcome}${next.woken ? ", and sleeps" : ""}`;
}

/** @param marked The two steps of a race. */
export function formatTrace(path, names, isShared, marked = []) {
  const lines = [];
  const positions = new Map();
  for (const step of path) {
    const { program, position, machine, word } = step.died ?? step.from;
    const say = (text) => lines.push(`${program.name.padEnd(20)} ${text}`);
    if (step.died) {
      say("DIES");
      continue;
    }
    if (machine && positions.get(program) !== position)
      say(`${position.question.name}(${position.question.args.join(", ")})`);
    positions.set(program, position);
    if (isShared(word) || step.next.woken)
      say(describe(step, names) + (marked.includes(step) ? "   ← races" : ""));
    for (const note of step.next.position.notes.slice(position.notes.length))
      say(`notes ${JSON.stringify(note)}`);
  }
  return lines.join("\n");
}
