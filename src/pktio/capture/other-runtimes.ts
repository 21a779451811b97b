// Pipes as streams in Bun and Deno, whose `net.Socket` cannot stand on a pipe's descriptor as Node's does. Bun's reads nothing
// from one. Deno's refuses a file that it has opened, and blocks its thread on stdin.
import { closeSync, readSync, writeSync } from "node:fs";
import { Readable, Writable } from "node:stream";
import type { ReadableStream } from "node:stream/web";
import { delay, nextTurn, RUNTIME } from "../../shm/index.js";
import { FIFO_POLL_MS } from "./fifo.js";

declare const Bun: { stdin: { stream(): ReadableStream } };
declare const Deno: { stdin: { readable: ReadableStream } };

const READ_SIZE = 1 << 16;
/** POSIX's `PIPE_BUF`: a write of this size is whole or nothing. Of a longer one, Deno may write a part and then throw `EAGAIN`. */
const ATOMIC_WRITE = process.platform === "linux" ? 4096 : 512;
/** A pipe that is in use is ready again within this many turns of the event loop. */
const EAGER_TRIES = 50;

/** Repeats a call on a non-blocking descriptor until it gives something. Gives up with `undefined` once `stream` is destroyed. */
async function whenReady(
  stream: Readable | Writable,
  call: () => number | undefined,
): Promise<number | undefined> {
  for (let tries = 0; !stream.destroyed; tries++) {
    try {
      const result = call();
      if (result !== undefined) return result;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") throw error;
    }
    await (tries < EAGER_TRIES ? nextTurn() : delay(Math.min(tries - EAGER_TRIES, FIFO_POLL_MS)));
  }
  return undefined;
}

function readFifo(fd: number): Readable {
  let hasHadWriter = false;
  const read = (buffer: Buffer): number | undefined => {
    // While a FIFO has no writer, before the first too, a read gives 0. With an idle writer it throws `EAGAIN`.
    const wasOpen = hasHadWriter;
    hasHadWriter = true;
    const count = readSync(fd, buffer);
    hasHadWriter = wasOpen || count > 0;
    return hasHadWriter ? count : undefined;
  };
  return new Readable({
    read() {
      const buffer = Buffer.allocUnsafe(READ_SIZE);
      whenReady(this, () => read(buffer)).then(
        (count) => count !== undefined && this.push(count > 0 ? buffer.subarray(0, count) : null),
        (error: Error) => this.destroy(error),
      );
    },
  });
}

function writeFifo(fd: number): Writable {
  const writeAll = async (stream: Writable, bytes: Uint8Array): Promise<void> => {
    for (let at = 0; at < bytes.length;)
      at += (await whenReady(stream, () => writeSync(fd, bytes.subarray(at, at + ATOMIC_WRITE)))) ?? Infinity;
  };
  return new Writable({
    write(bytes: Uint8Array, _encoding, done) {
      writeAll(this, bytes).then(() => done(), done);
    },
  });
}

/** `fd` is a standard stream, or a named FIFO that was opened non-blocking. */
export function streamOfPipe(fd: number, reading: boolean): { stream: Readable | Writable; close(): void } {
  const stream =
    fd === 0
      ? Readable.fromWeb(RUNTIME === "Bun" ? Bun.stdin.stream() : Deno.stdin.readable)
      : (reading ? readFifo : writeFifo)(fd);
  let isClosed = false;
  const close = (): void => {
    if (fd > 2 && !isClosed) closeSync(fd);
    isClosed = true;
    stream.destroy();
  };
  return { stream, close };
}
