// Compiles the kernel, embeds it in a TypeScript module, and compiles the package into dist/.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import asc from "assemblyscript/asc";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));

async function compileKernel() {
  let binary;
  const { error, stderr } = await asc.main(
    [
      ["src/kernel/assembly/index.ts", "--outFile", "kernel.wasm"],
      ["--enable", "threads,simd", "--runtime", "stub", "--optimizeLevel", "3", "--noAssert"],
      ["--importMemory", "--sharedMemory", "--noExportMemory"],
      ["--initialMemory", "1", "--maximumMemory", "32768"],
    ].flat(),
    { writeFile: (_name, contents) => void (binary = contents) },
  );
  if (error) throw new Error(`the kernel does not compile\n${stderr}`);
  return Buffer.from(binary);
}

const kernel = await compileKernel();
writeFileSync(
  "src/kernel/binary.generated.ts",
  `// Written by scripts/build.js from src/kernel/assembly.\nexport const KERNEL_BASE64: string = "${kernel.toString("base64")}";\n`,
);

rmSync("dist", { recursive: true, force: true });
try {
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve("typescript/bin/tsc")], {
    stdio: "inherit",
  });
} catch {
  process.exit(1);
}
if (existsSync("dist/cli/main.js")) chmodSync("dist/cli/main.js", 0o755);
