// Runs the scenarios in whatever runtime starts this, and prints a line of JSON for each as it ends.
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { QUICK, THREADED } from "./scenarios.js";

for (const [name, scenario] of Object.entries({ ...QUICK, ...THREADED })) {
  const folder = mkdtempSync(join(tmpdir(), "ringway-"));
  try {
    await scenario(folder);
    console.log(JSON.stringify([name, "passed"]));
  } catch (error) {
    console.log(JSON.stringify([name, `${error.message}\n${error.stack}`]));
  }
  rmSync(folder, { recursive: true });
}
