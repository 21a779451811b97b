// Builds the package into dist/. A step whose inputs and outputs are as it left them is skipped.
import { execFileSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { unlessUnchanged } from "./unchanged.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

const TOOLS = ["scripts", "package.json", "package-lock.json", "tsconfig.json"];
const KERNEL = { inputs: [...TOOLS, "src/kernel"], outputs: ["src/kernel/binary.generated.ts"] };

await unlessUnchanged("kernel", KERNEL, async () => {
  const { embedKernel } = await import("./kernel.js");
  await embedKernel(KERNEL.outputs[0]);
});

await unlessUnchanged("dist", { inputs: [...TOOLS, "src"], outputs: ["dist"] }, async () => {
  rmSync("dist", { recursive: true, force: true });
  try {
    execFileSync(process.execPath, [createRequire(import.meta.url).resolve("typescript/bin/tsc")], {
      stdio: "inherit",
    });
  } catch {
    process.exit(1);
  }
  const { joinModules } = await import("./join.js");
  await joinModules();
  chmodSync("dist/cli/main.js", 0o755);
});
