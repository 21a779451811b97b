// Listening and connecting at a path in the meeting directory. The path is a Unix socket, or on Windows a file that
// stands for a named pipe. Either can be linked, renamed and removed, and refuses connections once its owner has died.
import { once } from "node:events";
import { lstatSync, readdirSync, rmSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import { join } from "node:path";
import { realTime } from "../../shm/index.js";
import { ioError } from "../capture/index.js";
import type { Listener } from "./listener.js";
import { patiently } from "./patience.js";

export const UNANNOUNCED_LENGTH = 16;
const UNANNOUNCED = /^\.[0-9a-f]{15}$/;
const LEFTOVER_MS = 60_000;

// What only Windows needs, and node:crypto, are loaded on use, since every program loads this file and few listen.

async function listenAt(path: string): Promise<Listener> {
  if (process.platform === "win32") return (await import("./named-pipes.js")).listenAtNamedPipe(path);
  const server = createServer({ allowHalfOpen: false }).listen(path);
  await once(server, "listening");
  return server;
}

/** Listens under a name that nobody looks for. Given its real name only then, a socket that refuses is a dead one's. */
export async function listenUnannounced(
  subject: string,
  directory: string,
): Promise<{ server: Listener; path: string }> {
  const { randomBytes } = await import("node:crypto");
  const path = join(directory, `.${randomBytes(8).toString("hex").slice(1)}`);
  try {
    return { server: await listenAt(path), path };
  } catch (error) {
    throw ioError(subject, `listen at ${path}`, error);
  }
}

/**
 * Fails with `ENOENT` if nothing is at the path, `ECONNREFUSED` if what is there was left by a dead process, and
 * `ECONNRESET` if the listener has closed meanwhile. Only Windows waits for the listener, which `signal` ends.
 */
export async function connectLocal(path: string, signal: AbortSignal): Promise<Socket> {
  if (process.platform === "win32")
    return (await import("./named-pipes.js")).connectToNamedPipe(path, signal);
  const socket = connect(path);
  await once(socket, "connect");
  return socket;
}

/** Removes what processes left that were killed between listening and naming. */
export function sweepUnannounced(directory: string): void {
  for (const name of readdirSync(directory).filter((each) => UNANNOUNCED.test(each))) {
    const path = join(directory, name);
    patiently(() => {
      const madeAtMs = lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Infinity;
      if (realTime.dateMs() - madeAtMs > LEFTOVER_MS) rmSync(path, { force: true });
    });
  }
}
