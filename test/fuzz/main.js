// npm run fuzz -- [--seconds N] [--seed N] [--count N] [TARGET...]
import { randomInt } from "node:crypto";
import { parseArgs } from "node:util";
import { fuzz, TARGETS } from "./run.js";

function refuse(reason) {
  console.error(`${reason}
usage: npm run fuzz -- [--seconds N] [--seed N] [--count N] [TARGET...]
targets: ${TARGETS.join(" ")}`);
  process.exit(2);
}

function readArguments() {
  const options = { seconds: { type: "string" }, seed: { type: "string" }, count: { type: "string" } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  for (const name of positionals) if (!TARGETS.includes(name)) throw new Error(`there is no target ${name}`);
  const numbers = Object.entries(values).map(([name, value]) => {
    const least = name === "seed" ? 0 : 1;
    if (/^\d+$/.test(value) && Number(value) >= least && Number(value) < 2 ** 32)
      return [name, Number(value)];
    throw new Error(`--${name} must be a whole number from ${least} to ${2 ** 32 - 1}`);
  });
  return { ...Object.fromEntries(numbers), targets: positionals.length > 0 ? positionals : TARGETS };
}

let settings;
try {
  settings = readArguments();
} catch (error) {
  refuse(error.message);
}
const {
  targets,
  count,
  seed = randomInt(2 ** 32),
  seconds = count === undefined ? 240 : undefined,
} = settings;
console.log(`seeds from ${seed}`);
for (const target of targets) {
  const { outcomes, finding } = await fuzz(target, {
    seed,
    count,
    seconds: seconds && seconds / targets.length,
  });
  if (finding) {
    console.log(
      `${target}: ${finding.reason}\nto repeat it: npm run fuzz -- --seed ${finding.seed} --count 1 ${target}`,
    );
    process.exitCode = 1;
  } else {
    const counts = Object.entries(outcomes).sort();
    const total = counts.reduce((sum, [, each]) => sum + each, 0);
    console.log(
      `${target}: ${total} inputs (${counts.map(([outcome, each]) => `${each} ${outcome}`).join(", ")})`,
    );
  }
}
