// Noticing on macOS that the other end of a named FIFO has closed.
//
// The event loop learns of a FIFO from kqueue. XNU reports one only for the bytes or the room in it (`filt_vnode_common`
// in vfs_vnops.c), and has no event for its last writer or reader leaving. So the data still come through the event
// loop, and a timer asks the system about the other end.
import { closeSync, constants, openSync, readSync } from "node:fs";
import type { Socket } from "node:net";
import { realTime } from "../../shm/index.js";

export const FIFO_POLL_MS = 20;
const READ_SIZE = 1 << 16;

function poll(socket: Socket, look: () => void): void {
  const timer = realTime.setInterval(() => socket.destroyed || look(), FIFO_POLL_MS).unref();
  socket.once("close", () => realTime.clearInterval(timer));
}

/**
 * Ends `socket` once the FIFO is empty and its writers have gone. Reading an empty FIFO fails with `EAGAIN` while it has
 * a writer, and gives 0 while it has none, which is also so before the first has come.
 */
export function watchWriters(socket: Socket, fd: number, hasHadWriter: boolean): void {
  const buffer = Buffer.alloc(READ_SIZE);
  let hasEnded = false;
  poll(socket, () => {
    if (hasEnded || socket.isPaused()) return;
    try {
      const count = readSync(fd, buffer);
      hasEnded = count === 0 && (hasHadWriter || socket.bytesRead > 0);
      hasHadWriter ||= count > 0;
      if (count > 0) socket.push(Buffer.from(buffer.subarray(0, count)));
      else if (hasEnded) socket.push(null);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "EAGAIN") hasHadWriter = true;
      else socket.destroy(error as Error);
    }
  });
}

/** Fails a write that waits for room once the FIFO has no reader, which is when opening it to write gives `ENXIO`. */
export function watchReaders(socket: Socket, path: string): void {
  poll(socket, () => {
    if (socket.writableLength === 0) return;
    try {
      closeSync(openSync(path, constants.O_WRONLY | constants.O_NONBLOCK));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === "ENXIO")
        socket.destroy(Object.assign(new Error("broken pipe"), { code: "EPIPE" }));
    }
  });
}
