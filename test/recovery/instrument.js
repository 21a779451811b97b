// A second copy of the package that calls `globalThis.mayEnd()` wherever V8 can terminate a thread: where a
// function is entered or left, and where a loop turns. That goes for the JavaScript and for the kernel.
import assert from "node:assert";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import binaryen from "assemblyscript/binaryen";
import { parseAst } from "rollup/parseAst";

const DIST = new URL("../../dist/", import.meta.url);

function instrumentKernel(base64) {
  const text = binaryen.readBinary(Buffer.from(base64, "base64")).emitText();
  const wrappers = [...text.matchAll(/^ \(func (\$\S+)((?: \((?:type|param|result) [^)]*\))*)/gm)].map(
    ([, name, signature]) => {
      const parameters = [...signature.matchAll(/\(param (\S+)/g)].map(([, each]) => `(local.get ${each})`);
      const result = /\(result (\w+)\)/.exec(signature)?.[1];
      const call = `(call ${name} ${parameters.join(" ")})`;
      const body = result ? `(local.set $r ${call}) (call $tick) (local.get $r)` : `${call} (call $tick)`;
      return `(func ${name}.ticking ${signature} ${result ? `(local $r ${result})` : ""} (call $tick) ${body})`;
    },
  );
  const module = binaryen.parseText(
    text
      .replace(/(\(call |\(export "\w+" \(func )(\$[^\s)]+)/g, "$1$2.ticking")
      .replace(/\(loop( \$\S+)?( \(result \w+\))?/g, "$& (call $$tick)")
      .replace(/ \(import /, ' (import "env" "tick" (func $$tick)) $&')
      .replace(/\)\s*$/, () => `${wrappers.join("\n")})`),
  );
  module.setFeatures(
    binaryen.Features.Atomics |
      binaryen.Features.SIMD128 |
      binaryen.Features.BulkMemory |
      binaryen.Features.MutableGlobals,
  );
  return Buffer.from(module.emitBinary()).toString("base64");
}

function instrumentScript(source) {
  let output = "";
  let copied = 0;
  const put = (at, text) => ((output += source.slice(copied, at) + text), (copied = at));
  const visit = (node) => {
    const isFunction = node.type.includes("Function");
    const wrapped = isFunction || /^(For|While|DoWhile)/.test(node.type) ? node.body : undefined;
    const children = Object.values(node)
      .flat()
      .filter((child) => child?.type)
      .sort((a, b) => a.start - b.start);
    for (const child of children) {
      const [before, after] =
        child !== wrapped
          ? ["", ""]
          : !isFunction
            ? ["{ mayEnd(); ", "}"]
            : child.type === "BlockStatement"
              ? ["{ mayEnd(); try ", " finally { mayEnd(); } }"]
              : ["mayEnd((mayEnd(), ", "))"];
      if (before) put(child.start, before);
      visit(child);
      if (after) put(child.end, after);
    }
  };
  visit(parseAst(source));
  return output + source.slice(copied);
}

function replaceOnce(source, pattern, replacement) {
  assert.match(source, pattern);
  return source.replace(pattern, replacement);
}

/** Writes the copy into `folder`, and imports it. `mayEnd` must return its argument. */
export async function loadTicking(folder) {
  for (const file of ["index.js", "portable-layers.js", "node-layers.js", "upper-layers.js"]) {
    let source = instrumentScript(readFileSync(new URL(file, DIST), "utf8"));
    if (file === "portable-layers.js") {
      source = replaceOnce(source, /(?<=KERNEL_BASE64 = ")[^"]+/, instrumentKernel);
      source = replaceOnce(source, /env: \{ memory/, "$&, tick: () => mayEnd()");
    }
    writeFileSync(join(folder, file), source);
  }
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  return import(pathToFileURL(join(folder, "index.js")));
}
