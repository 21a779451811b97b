// Telling whether two paths lead to one file, so that a sink does not destroy a source or another sink.
import { type BigIntStats, realpathSync } from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { RingwayError } from "../../shm/index.js";
import { STANDARD_STREAM, statOf } from "./files.js";

interface Found {
  /** A path, or the number of a standard stream. */
  place: string | number;
  stats: BigIntStats | undefined;
}

function find(path: string, standardFd: number): Found {
  return { place: path === STANDARD_STREAM ? standardFd : path, stats: statOf(path, standardFd) };
}

/** The one spelling of a path, whose file need not exist yet. Windows and macOS usually ignore case. */
function canonical(path: string | number): string | number {
  if (typeof path === "number") return path;
  let real = resolve(path);
  try {
    real = join(realpathSync(dirname(real)), basename(real));
  } catch {
    // Opening it will say what is wrong with its directory.
  }
  return process.platform === "win32" || process.platform === "darwin" ? real.toLowerCase() : real;
}

/** Some versions of libuv give a Windows volume's number in 64 bits for a path, and in 32 for an open file. */
function volumeOf({ dev }: BigIntStats): bigint {
  return process.platform === "win32" ? BigInt.asUintN(32, dev) : dev;
}

/**
 * Files' numbers are compared as bigints. NTFS keeps a counter in the top 16 of their 64 bits, so as doubles those of
 * neighbouring files can be equal. A file that is not there yet, or on a file system that numbers none, has only its path.
 */
function isSame(a: Found, b: Found): boolean {
  if (!a.stats?.ino || !b.stats?.ino) return canonical(a.place) === canonical(b.place);
  return a.stats.ino === b.stats.ino && volumeOf(a.stats) === volumeOf(b.stats);
}

/** Refuses a sink that is one of the sources or an earlier sink, under any name. */
export function checkDistinctFiles(sources: string[], sinks: string[]): void {
  const read = sources.map((path) => find(path, 0));
  const written = sinks.map((path) => find(path, 1));
  written.forEach((sink, index) => {
    const name = typeof sink.place === "string" ? sink.place : "stdout";
    if (sink.stats?.isFile() && read.some((source) => isSame(source, sink)))
      throw new RingwayError(
        "ERR_SAME_FILE",
        name,
        "is the same file as the source; writing would destroy it",
      );
    if (!sink.stats?.isCharacterDevice() && written.slice(0, index).some((other) => isSame(other, sink)))
      throw new RingwayError("ERR_SAME_FILE", name, "is the same file as another sink");
  });
}
