// Skips a build step that would change nothing.
import { createHash } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

export function filesUnder(path) {
  if (!existsSync(path)) return [];
  if (!statSync(path).isDirectory()) return [path];
  return readdirSync(path)
    .sort()
    .flatMap((name) => filesUnder(join(path, name)));
}

function digestOf(files) {
  const hash = createHash("sha256");
  for (const file of files) hash.update(`\0${file}\0`).update(readFileSync(file));
  return hash.digest("hex");
}

/** Runs `step`, unless the files under `inputs` and `outputs` are those that it last read and wrote. */
export async function unlessUnchanged(name, { inputs, outputs }, step) {
  const stamp = `build/${name}.stamp`;
  const written = () => outputs.flatMap(filesUnder);
  const generated = new Set(written());
  // Taken before the step, so that a file edited while it runs counts as changed.
  const read = digestOf(inputs.flatMap(filesUnder).filter((file) => !generated.has(file)));
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === read + digestOf(written())) return;
  await step();
  mkdirSync("build", { recursive: true });
  writeFileSync(stamp, read + digestOf(written()));
}
