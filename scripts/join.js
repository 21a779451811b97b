// Joins the compiled layers and the two main commands into three files, since every thread loads them, and Node takes four times as
// long over a hundred small modules. Each module stays at its path, as a re-export of its part.
import { isAbsolute, posix, relative, resolve, sep } from "node:path";
import { transform } from "esbuild";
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

/** Comments are a third of the text, and one character beyond ASCII would make V8 hold all of it in two bytes each. */
const dropComments = {
  name: "drop-comments",
  renderChunk: async (code) => (await transform(code, { charset: "ascii" })).code,
};

export async function joinModules() {
  const modules = filesUnder("dist").filter((file) => file.endsWith(".js"));
  const bundle = await rollup({
    input: Object.fromEntries(modules.map((file) => [nameOf(file), file])),
    external: (id) => !id.startsWith(".") && !isAbsolute(id),
    preserveEntrySignatures: "strict",
    treeshake: false,
    plugins: [keepModuleUrls, dropComments],
    onLog: (_level, log) => log.code === "EMPTY_BUNDLE" || console.warn(log.message),
  });
  await bundle.write({
    dir: "dist",
    entryFileNames: "[name]",
    chunkFileNames: "[name].js",
    // Each takes in what its entry imports, unless an earlier one has.
    manualChunks: {
      "portable-layers": [resolve("dist/web.js")],
      "node-layers": [resolve("dist/index.js")],
      "cli/commands": [resolve("dist/cli/flows/index.js"), resolve("dist/cli/forward/index.js")],
    },
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  });
}
