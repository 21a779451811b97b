// What this code is running on. Node's modules are not imported, since this layer also runs in browsers.

/** @internal Node's `process`, which Bun and Deno imitate. A page may have a stand-in without `versions.node`. */
export const hostProcess = typeof process === "object" && process.versions?.node ? process : undefined;

function identify(): "Node" | "Bun" | "Deno" | "a browser" {
  if (!hostProcess) return "a browser";
  if (hostProcess.versions.bun) return "Bun";
  return hostProcess.versions.deno ? "Deno" : "Node";
}

export const RUNTIME = identify();
