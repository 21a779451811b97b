// Compiles the kernel, and the flow tables' own, and embeds both in a TypeScript module.
import { writeFileSync } from "node:fs";
import asc from "assemblyscript/asc";

async function compile(entry, memoryOptions) {
  let binary;
  const { error, stderr } = await asc.main(
    [
      [`src/kernel/assembly/${entry}`, "--outFile", "kernel.wasm"],
      ["--enable", "threads,simd", "--runtime", "stub", "--optimizeLevel", "3", "--noAssert"],
      ["--importMemory", "--noExportMemory", "--initialMemory", "1", ...memoryOptions],
    ].flat(),
    { writeFile: (_name, contents) => void (binary = Buffer.from(contents)) },
  );
  if (error) throw new Error(`the kernel does not compile\n${stderr}`);
  return binary.toString("base64");
}

export async function embedKernel(module) {
  const kernel = await compile("index.ts", ["--sharedMemory", "--maximumMemory", "32768"]);
  const flows = await compile("flows.ts", []);
  const lines = [
    "// Written by scripts/kernel.js from src/kernel/assembly.",
    `export const KERNEL_BASE64: string = "${kernel}";`,
    `export const FLOWS_BASE64: string = "${flows}";`,
  ];
  writeFileSync(module, `${lines.join("\n")}\n`);
}
