// npm run soak:load -- [--minutes N] [--json] [PART...]
// Each part returns its figures, and a list of what it found wrong.
import { parseArgs } from "node:util";
import { flatMemory } from "./load/memory.js";
import { overload } from "./load/overload.js";
import { longRing } from "./load/ring.js";

const PARTS = { memory: flatMemory, ring: longRing, overload };

function readArguments() {
  const { values, positionals } = parseArgs({
    options: { minutes: { type: "string", default: "10" }, json: { type: "boolean" } },
    allowPositionals: true,
  });
  const minutes = Number(values.minutes);
  if (!(minutes >= 0.1 && minutes <= 10_000))
    throw new Error(`--minutes must be from 0.1 to 10000, not ${values.minutes}`);
  const unknown = positionals.find((part) => !Object.hasOwn(PARTS, part));
  if (unknown !== undefined) throw new Error(`there is no part "${unknown}"`);
  return { minutes, json: values.json, parts: positionals.length > 0 ? positionals : Object.keys(PARTS) };
}

let settings;
try {
  settings = readArguments();
} catch (error) {
  console.error(
    `${error.message}\nusage: soak:load [--minutes N] [--json] [${Object.keys(PARTS).join("|")}]...`,
  );
  process.exit(2);
}

for (const part of settings.parts) {
  const { misses, ...figures } = await PARTS[part](settings).catch((error) => ({ misses: [error.message] }));
  const ok = misses.length === 0;
  if (!ok) process.exitCode = 1;
  if (settings.json) {
    console.log(JSON.stringify({ part, ok, ...figures, misses }));
  } else {
    const text = Object.entries(figures).map(([name, value]) => `${name} ${JSON.stringify(value)}`);
    console.log([`${part}: ${ok ? "ok" : "FAILED"}`, ...text, ...misses].join("\n  "));
  }
}
