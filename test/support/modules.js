// Modules that a test writes out, for a thread or a process to load.
import { writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { ROOT } from "./index.js";

/** The package's entry, as a string literal to import from. */
export const RINGWAY = JSON.stringify(pathToFileURL(`${ROOT}/dist/index.js`));

/** Returns a function that writes a module to a fresh `path`, and gives its URL. */
export const modulesIn = (path) => (source) => {
  const file = path("module.mjs");
  writeFileSync(file, source);
  return pathToFileURL(file);
};
