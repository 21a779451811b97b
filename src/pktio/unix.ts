// Unix sockets in a directory that only this user can enter: where pipes and bus links meet.
import { once } from "node:events";
import { lstatSync, mkdirSync, readdirSync, rmSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { invalidArgument, RingwayError } from "../shm/index.js";
import { ioError } from "./capture/index.js";

/** The least that systems allow, which is macOS's. */
const LONGEST_SOCKET_PATH = 103;
const UNANNOUNCED = /^\.[0-9a-f]{15}$/;
const LEFTOVER_MS = 60_000;

export function checkPlainName(subject: string, name: string): void {
  if (typeof name !== "string" || !/^[\w-]{1,32}$/.test(name))
    throw invalidArgument(subject, "its name", "1 to 32 letters, digits, _ and -", name);
}

/** Creates the directory `child` of `parent`, which is `$RINGWAY_DIR` or else one of this user's own by default. */
export function privateDirectory(subject: string, parent: string | undefined, child: string): string {
  const user = process.getuid?.();
  if (user === undefined)
    throw new RingwayError(
      "ERR_UNSUPPORTED",
      subject,
      "needs Unix domain sockets, which this system does not have",
    );
  parent ??= process.env.RINGWAY_DIR || join(process.env.XDG_RUNTIME_DIR || tmpdir(), `ringway-${user}`);
  for (const directory of [parent, join(parent, child)]) {
    let stats;
    try {
      mkdirSync(directory, { recursive: true, mode: 0o700 });
      stats = lstatSync(directory);
    } catch (error) {
      throw ioError(subject, `create ${directory}`, error);
    }
    if (!stats.isDirectory() || stats.uid !== user || (stats.mode & 0o077) !== 0) {
      throw new RingwayError(
        "ERR_PERMISSION",
        subject,
        `${directory} must be a directory of yours that nobody else can enter (mode 700)`,
      );
    }
  }
  return join(parent, child);
}

/** Refuses a path that the system would cut short without saying so. */
export function socketPath(subject: string, directory: string, name: string): string {
  const path = join(directory, name);
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return path;
  throw new RingwayError(
    "ERR_TOO_LARGE",
    subject,
    `${path} is too long for a socket; use a shorter name, or set RINGWAY_DIR`,
  );
}

/** Listens under a name that nobody looks for. Given its real name only then, a socket that refuses is a dead one's. */
export async function listenUnannounced(
  subject: string,
  directory: string,
): Promise<{ server: Server; path: string }> {
  // Loaded here, since every program loads this file and few listen.
  const { randomBytes } = await import("node:crypto");
  const path = socketPath(subject, directory, `.${randomBytes(8).toString("hex").slice(1)}`);
  const server = createServer({ allowHalfOpen: false }).listen(path);
  await once(server, "listening").catch((error: unknown) =>
    Promise.reject(ioError(subject, `listen at ${path}`, error)),
  );
  return { server, path };
}

/** Removes what processes left that were killed between listening and naming. */
export function sweepUnannounced(directory: string): void {
  for (const path of readdirSync(directory)
    .filter((name) => UNANNOUNCED.test(name))
    .map((name) => join(directory, name))) {
    if (Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Infinity) > LEFTOVER_MS)
      rmSync(path, { force: true });
  }
}
