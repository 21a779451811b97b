// Joins the compiled layers into two files, since every thread loads them, and Node takes four times as
// long over a hundred small modules. Each module stays at its path, as a re-export of its part.
import { isAbsolute, posix, relative, resolve, sep } from "node:path";
import { rollup } from "rollup";
import { filesUnder } from "./unchanged.js";

const nameOf = (file) => relative("dist", file).replaceAll(sep, "/");

/** Keeps `import.meta.url` the URL of the module that it is written in. */
const keepModuleUrls = {
  name: "keep-module-urls",
  resolveImportMeta(property, { moduleId, chunkId }) {
    if (property !== "url" || chunkId === nameOf(moduleId)) return null;
    const path = posix.relative(posix.dirname(chunkId), nameOf(moduleId));
    return `new URL(${JSON.stringify(path)}, import.meta.url).href`;
  },
};

export async function joinModules() {
  const modules = filesUnder("dist").filter(
    (file) => file.endsWith(".js") && !nameOf(file).startsWith("cli/"),
  );
  const bundle = await rollup({
    input: Object.fromEntries(modules.map((file) => [nameOf(file), file])),
    external: (id) => !id.startsWith(".") && !isAbsolute(id),
    preserveEntrySignatures: "strict",
    treeshake: false,
    plugins: [keepModuleUrls],
    onLog: (_level, log) => log.code === "EMPTY_BUNDLE" || console.warn(log.message),
  });
  await bundle.write({
    dir: "dist",
    entryFileNames: "[name]",
    chunkFileNames: "[name].js",
    // Each takes in what its entry imports, unless an earlier one has.
    manualChunks: { "portable-layers": [resolve("dist/web.js")], "node-layers": [resolve("dist/index.js")] },
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  });
}
