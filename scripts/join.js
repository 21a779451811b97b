// Joins the compiled layers and the two main commands into four files, since Node takes four times as long over a hundred
// small modules. Each module stays at its path, as a re-export of its part.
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
  async renderChunk(code) {
    // Only minifying drops those in classes. The second pass lays the text out again.
    const bare = await transform(code, { minifyWhitespace: true });
    return (await transform(bare.code, { charset: "ascii" })).code;
  },
};

/**
 * The commands import the whole public API, and are to load only the files in which their part of it lies. So Rollup may
 * pass over the entry for them. It leaves every statement of the library as it is.
 */
const skipUnusedFiles = {
  name: "skip-unused-files",
  transform(_code, id) {
    const name = nameOf(id);
    if (name === "index.js") return { moduleSideEffects: false };
    return { moduleSideEffects: name.startsWith("cli/") || "no-treeshake" };
  },
};

export async function joinModules() {
  const modules = filesUnder("dist").filter((file) => file.endsWith(".js"));
  const bundle = await rollup({
    input: Object.fromEntries(modules.map((file) => [nameOf(file), file])),
    external: (id) => !id.startsWith(".") && !isAbsolute(id),
    preserveEntrySignatures: "strict",
    plugins: [skipUnusedFiles, keepModuleUrls, dropComments],
    onLog: (_level, log) => log.code === "EMPTY_BUNDLE" || console.warn(log.message),
  });
  await bundle.write({
    dir: "dist",
    entryFileNames: "[name]",
    chunkFileNames: "[name].js",
    // Each takes in what its entry imports, unless an earlier one has.
    manualChunks: {
      "portable-layers": [resolve("dist/web.js")],
      "node-layers": [resolve("dist/pipeline/index.js")],
      "upper-layers": [resolve("dist/index.js")],
      "cli/commands": [resolve("dist/cli/flows/index.js"), resolve("dist/cli/forward/index.js")],
    },
    minifyInternalExports: false,
    hoistTransitiveImports: false,
  });
}
