// How a pipe's two ends find each other: whichever comes first listens, and the other connects.
import { linkSync, lstatSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import { delay } from "../../shm/index.js";
import { ioError } from "../capture/index.js";
import {
  connectLocal,
  listenUnannounced,
  meetingDirectory,
  patiently,
  sweepUnannounced,
  UNANNOUNCED_LENGTH,
} from "../local/index.js";

/** Two ends that both remove a dead one's socket may remove each other's, so a listener checks on its own. */
const RECHECK_MS = 250;

/** As a bigint, since Windows uses all 64 bits of a file's number. */
function inodeOf(path: string): bigint | undefined {
  return patiently(() => lstatSync(path, { bigint: true, throwIfNoEntry: false }))?.ino;
}

/** Removes the socket at `path`, unless another has taken its place. */
function remove(path: string, inode: bigint | undefined): void {
  if (inodeOf(path) === inode) patiently(() => rmSync(path, { force: true }));
}

async function tryConnect(subject: string, path: string, signal: AbortSignal): Promise<Socket | undefined> {
  const inode = inodeOf(path);
  try {
    return await connectLocal(path, signal);
  } catch (error) {
    signal.throwIfAborted();
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ECONNREFUSED") remove(path, inode);
    else if (code !== "ENOENT" && code !== "ECONNRESET") throw ioError(subject, "connect", error);
    return undefined;
  }
}

async function tryListen(
  subject: string,
  directory: string,
  path: string,
  signal: AbortSignal,
): Promise<Socket | undefined> {
  const { server, path: own } = await listenUnannounced(subject, directory);
  const inode = inodeOf(own);
  const met = new AbortController();
  let accepted: Socket | undefined;
  server.on("connection", (socket) => (accepted ? socket.destroy() : ((accepted = socket), met.abort())));
  const giveUp = (): void => met.abort();
  signal.addEventListener("abort", giveUp);
  try {
    // Unlike a rename, a link fails if the other end has got there first.
    patiently(() => linkSync(own, path));
    while (!met.signal.aborted && !signal.aborted && inodeOf(path) === inode)
      await delay(RECHECK_MS, met.signal).catch(() => {});
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw ioError(subject, "listen", error);
  } finally {
    signal.removeEventListener("abort", giveUp);
    remove(path, inode);
    server.close();
  }
  return accepted;
}

/** Throws at once if the directory will not do; the promise is for the other end. */
export function meet(subject: string, name: string, signal: AbortSignal): Promise<Socket> {
  const directory = meetingDirectory(subject, undefined, "pipes", Math.max(name.length, UNANNOUNCED_LENGTH));
  const path = join(directory, name);
  sweepUnannounced(directory);
  return (async () => {
    for (;;) {
      signal.throwIfAborted();
      const socket =
        (await tryConnect(subject, path, signal)) ?? (await tryListen(subject, directory, path, signal));
      if (socket) return socket;
    }
  })();
}
