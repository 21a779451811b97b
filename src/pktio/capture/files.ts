// Opening paths and standard streams, and saying what went wrong with them.
import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync, statSync } from "node:fs";
import { Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import { isatty } from "node:tty";
import { getSystemErrorMap } from "node:util";
import { isMainThread } from "node:worker_threads";
import { delay, RingwayError, RUNTIME } from "../../shm/index.js";
import { FIFO_POLL_MS, watchReaders, watchWriters } from "./fifo.js";
import { streamOfPipe } from "./other-runtimes.js";

export const STANDARD_STREAM = "-";
/** How a write fails once nobody reads. `EOF` is libuv's word for it on Windows. */
const READER_GONE: unknown[] = ["EPIPE", "ECONNRESET", "EOF"];
/** The bits of a mode that give a file's type, and their value for a pipe. Node's `isFIFO()` is always false on Windows. */
const TYPE_BITS = 0o170000;
const PIPE_TYPE = 0o010000;

/** A file, which is read and written directly; or a pipe, which could block and so goes through the event loop. */
export type Opened<Stream> = { close(): void } & ({ fd: number; stream?: undefined } | { stream: Stream });

export function ioError(name: string, action: string, cause: unknown): RingwayError {
  if (cause instanceof RingwayError) return cause;
  const { code, errno, message } = cause as NodeJS.ErrnoException;
  const reason = getSystemErrorMap().get(errno ?? 0)?.[1] ?? message;
  const readerGone = action === "write" && READER_GONE.includes(code);
  return new RingwayError(readerGone ? "ERR_BROKEN_PIPE" : "ERR_IO", name, `cannot ${action}: ${reason}`, {
    cause,
  });
}

/** A named pipe of Windows must be opened only once. Even asking what it is connects to it, which its server takes for a client. */
function isWindowsPipe(path: string): boolean {
  return process.platform === "win32" && /^[\\/]{2}[.?][\\/]pipe[\\/]/i.test(path);
}

export function statOf(path: string, standardFd: number): BigIntStats | undefined {
  if (isWindowsPipe(path)) return undefined;
  try {
    return path === STANDARD_STREAM
      ? fstatSync(standardFd, { bigint: true })
      : statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

/** The first bytes of a regular file, and `undefined` for anything else. A path that cannot be read gives none: opening it says why. */
export function peekAtFile(path: string, length: number): Buffer | undefined {
  const stats = statOf(path, 0);
  if (stats ? !stats.isFile() : isWindowsPipe(path)) return undefined;
  const start = Buffer.alloc(length);
  let fd: number | undefined;
  try {
    fd = openSync(path, "r");
    return start.subarray(0, readSync(fd, start));
  } catch {
    return start.subarray(0, 0);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

/**
 * On Windows, Node makes a socket on stdout block its thread in every write, and has no option against it. This undoes
 * what its constructor did. A file stream would not block either, but a write of one that is stuck keeps the process from exiting.
 */
function unblock(socket: Socket): void {
  (socket as { _handle?: { setBlocking?(isOn: boolean): void } })._handle?.setBlocking?.(false);
  socket._write = Socket.prototype._write;
}

function wrap<Stream extends Readable | Writable>(
  name: string,
  path: string,
  fd: number,
  reading: boolean,
): Opened<Stream> {
  const standard = fd <= 2;
  const stats = fstatSync(fd);
  const close = (): void => (standard ? undefined : closeSync(fd));
  if (isatty(fd) || stats.isDirectory()) {
    close();
    throw new RingwayError(
      "ERR_IO",
      name,
      stats.isDirectory() ? "is a directory" : "is a terminal, and a capture is binary data",
    );
  }
  const isPipe = (stats.mode & TYPE_BITS) === PIPE_TYPE;
  if (!isPipe && !stats.isSocket()) return { fd, close };
  const isWindowsStdout = standard && !reading && process.platform === "win32";
  if (standard && isMainThread && !reading && !isWindowsStdout)
    return { stream: process.stdout as Writable as Stream, close };
  if (RUNTIME !== "Node") return streamOfPipe(fd, reading) as Opened<Stream>;
  const socket = new Socket({ fd, readable: reading, writable: !reading });
  if (isWindowsStdout) unblock(socket);
  if (isPipe && process.platform === "darwin") {
    // Whoever opened a FIFO as stdin has waited for its writer.
    if (reading) watchWriters(socket, fd, standard);
    else if (!standard) watchReaders(socket, path);
  }
  return { stream: socket as unknown as Stream, close: () => void socket.destroy() };
}

/** Opening a named pipe would block the thread until its other end is open, so pipes are opened non-blocking. */
function openPath(path: string, flags: number): number {
  return openSync(path, statOf(path, 0)?.isFIFO() ? flags | constants.O_NONBLOCK : flags);
}

export function openInput(name: string, path: string): Opened<Readable> {
  try {
    return wrap(name, path, path === STANDARD_STREAM ? 0 : openPath(path, constants.O_RDONLY), true);
  } catch (error) {
    throw ioError(name, "open", error);
  }
}

export async function openOutput(name: string, path: string, signal: AbortSignal): Promise<Opened<Writable>> {
  for (;;) {
    try {
      const fd =
        path === STANDARD_STREAM
          ? 1
          : openPath(path, constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC);
      return wrap(name, path, fd, false);
    } catch (error) {
      const awaitsReader = (error as NodeJS.ErrnoException).code === "ENXIO" && statOf(path, 1)?.isFIFO();
      if (!awaitsReader) throw ioError(name, "open", error);
    }
    await delay(FIFO_POLL_MS, signal);
  }
}
