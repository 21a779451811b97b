// The source of a command: one port, or several captures.
import { readdirSync, statSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { Port, type PortTraits, RingwayError } from "../index.js";

export type Sources = readonly string[];

/** Whether a file's name fits a pattern in which `*` stands for any characters and `?` for one. Case does not matter. */
function fits(pattern: string, name: string): boolean {
  const source = pattern
    .replace(/[^\w*?]/g, "\\$&")
    .replace(/\*+/g, ".*")
    .replaceAll("?", ".");
  return new RegExp(`^${source}$`, "i").test(name);
}

/**
 * The shells of Windows leave `*.pcap` to the program, and no file there has `*` or `?` in its name.
 * A pattern that fits nothing stays as it is, and is then reported as a missing file.
 */
export function expandWildcards(sources: Sources): Sources {
  if (process.platform !== "win32") return sources;
  return sources.flatMap((source) => {
    const [folder, pattern] = [dirname(source), basename(source)];
    // A single letter before the colon is a drive, and more are a port's prefix.
    if (!/[*?]/.test(pattern) || /^[a-z]{2,}:/i.test(source)) return source;
    try {
      const names = readdirSync(folder).filter((name) => fits(pattern, name));
      return names.length > 0 ? names.sort().map((name) => join(folder, name)) : source;
    } catch {
      return source;
    }
  });
}

export function traitsOf(sources: Sources): PortTraits {
  return sources.length === 1 ? Port.traits(sources[0]) : {};
}

/** What to give `from`. A list is of captures alone, and one source may be any port. */
export function sourceOf(sources: Sources): string {
  // The cast picks one of `from`'s overloads, which take the same settings.
  return sources.length === 1 ? sources[0] : (sources as unknown as string);
}

/** `forward *.pcap` with the sink forgotten would overwrite the last capture of the set. */
export function checkNotOfTheSet(sources: Sources, sink: string): void {
  const patternOf = (path: string): string => resolve(path).replace(/\d+/g, "");
  const isOfTheSet = (source: string): boolean => source !== sink && patternOf(source) === patternOf(sink);
  if (sources.length < 2 || !sources.every(isOfTheSet)) return;
  if ((statSync(sink, { throwIfNoEntry: false })?.size ?? 0) === 0) return;
  const reason =
    "is named like the sources, and would be overwritten as the sink; give a sink last, or remove this file first";
  throw new RingwayError("ERR_SAME_FILE", sink, reason);
}
