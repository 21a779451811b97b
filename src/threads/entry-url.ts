// Finding the module that worker threads start from, which a bundler leaves behind unless it is told.
import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { RingwayError } from "../shm/index.js";

function lostInBundling(problem: string, remedy: string): RingwayError {
  const reason = `${problem}, so no worker can start. ${remedy}, or keep ringway out of the bundle; see docs/packaging.md in the package`;
  return new RingwayError("ERR_LOAD_FAILED", "ringway", reason);
}

/** A bundle in CommonJS has no `import.meta`. */
function ownUrl(): URL | undefined {
  try {
    return new URL(import.meta.url);
  } catch {
    return undefined;
  }
}

/** A bundled copy would start whatever `worker.js` lies beside the bundle, in place of its own. */
async function isPiscinaInstalled(near: URL): Promise<boolean> {
  try {
    const installed = createRequire(near)("piscina") as typeof import("piscina");
    return (await import("piscina")).Piscina === installed.Piscina;
  } catch {
    return false;
  }
}

/**
 * The URL of `ringway/worker`. The build makes this module's URL relative to the file that it ends up
 * in, so that one path leads to the entry both in the package and beside a bundle.
 */
export async function findThreadEntry(): Promise<URL> {
  const own = ownUrl();
  if (!own) throw lostInBundling("it is bundled as CommonJS", "Bundle as ES modules");
  const entry = new URL("../ringway-worker.js", own);
  if (!existsSync(entry))
    throw lostInBundling(`${entry.href} is missing`, 'Add the entry point "ringway-worker=ringway/worker"');
  const isBundled = !existsSync(own);
  if (isBundled && !(await isPiscinaInstalled(own)))
    throw lostInBundling("piscina is bundled, or not installed", "Install piscina and mark it as external");
  return entry;
}
