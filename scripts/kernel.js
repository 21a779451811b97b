// Compiles the kernel, and embeds it in a TypeScript module.
import { writeFileSync } from "node:fs";
import asc from "assemblyscript/asc";

export async function embedKernel(module) {
  let binary;
  const { error, stderr } = await asc.main(
    [
      ["src/kernel/assembly/index.ts", "--outFile", "kernel.wasm"],
      ["--enable", "threads,simd", "--runtime", "stub", "--optimizeLevel", "3", "--noAssert"],
      ["--importMemory", "--sharedMemory", "--noExportMemory"],
      ["--initialMemory", "1", "--maximumMemory", "32768"],
    ].flat(),
    { writeFile: (_name, contents) => void (binary = Buffer.from(contents)) },
  );
  if (error) throw new Error(`the kernel does not compile\n${stderr}`);
  writeFileSync(
    module,
    `// Written by scripts/kernel.js from src/kernel/assembly.\nexport const KERNEL_BASE64: string = "${binary.toString("base64")}";\n`,
  );
}
