// How a pipe's two ends find each other: whichever comes first listens, and the other connects.
import { once } from "node:events";
import { linkSync, lstatSync, rmSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { ioError } from "../capture/index.js";
import { listenUnannounced, privateDirectory, socketPath, sweepUnannounced } from "../unix.js";

/** Two ends that both remove a dead one's socket may remove each other's, so a listener checks on its own. */
const RECHECK_MS = 250;

function inodeOf(path: string): number | undefined {
  return lstatSync(path, { throwIfNoEntry: false })?.ino;
}

async function tryConnect(subject: string, path: string): Promise<Socket | undefined> {
  const inode = inodeOf(path);
  const socket = connect(path);
  try {
    await once(socket, "connect");
    return socket;
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ECONNREFUSED" && inodeOf(path) === inode) rmSync(path, { force: true });
    if (code === "ECONNREFUSED" || code === "ENOENT") return undefined;
    throw ioError(subject, "connect", error);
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
    linkSync(own, path);
    while (!met.signal.aborted && !signal.aborted && inodeOf(path) === inode)
      await delay(RECHECK_MS, undefined, met).catch(() => {});
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "EEXIST") throw ioError(subject, "listen", error);
  } finally {
    signal.removeEventListener("abort", giveUp);
    if (inodeOf(path) === inode) rmSync(path, { force: true });
    server.close();
  }
  return accepted;
}

/** Throws at once if the directory will not do; the promise is for the other end. */
export function meet(subject: string, name: string, signal: AbortSignal): Promise<Socket> {
  const directory = privateDirectory(subject, undefined, "pipes");
  const path = socketPath(subject, directory, name);
  sweepUnannounced(directory);
  return (async () => {
    for (;;) {
      signal.throwIfAborted();
      const socket = (await tryConnect(subject, path)) ?? (await tryListen(subject, directory, path, signal));
      if (socket) return socket;
    }
  })();
}
