// What takes the place of a Unix socket on Windows: a named pipe with a random name, and a file that tells of it.
//
// Named pipes are in no private directory. Every user can list them, open one for reading, and take the name of one
// whose owner has died. So the file holds two passwords besides the name. A caller sends the first, the listener answers
// with the second, and only then does either side hand the connection over. Each knows that the other could read the file.
import { randomBytes, timingSafeEqual } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer, type Socket } from "node:net";
import type { Listener } from "./listener.js";
import { patiently } from "./patience.js";

/** The file has three parts of this length: the name, the caller's password and the listener's. */
const PART = 16;

function partsOf(file: Buffer): { pipe: string; call: Buffer; answer: Buffer } {
  return {
    pipe: `\\\\.\\pipe\\ringway-${file.toString("hex", 0, PART)}`,
    call: file.subarray(PART, 2 * PART),
    answer: file.subarray(2 * PART),
  };
}

function failure(code: "ECONNREFUSED" | "ECONNRESET", path: string): Error {
  return Object.assign(new Error(`connect ${code} ${path}`), { code });
}

/** Reads a password and no further. Gives `undefined` if the connection closes first. */
function readPassword(socket: Socket): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    function finish(password?: Buffer): void {
      socket.off("readable", look).off("close", giveUp);
      resolve(password);
    }
    function look(): void {
      const bytes = socket.read(PART) as Buffer | null;
      if (bytes) finish(bytes.length === PART ? bytes : undefined);
    }
    const giveUp = (): void => finish();
    socket.on("readable", look).on("close", giveUp);
  });
}

export async function listenAtNamedPipe(path: string): Promise<Listener> {
  const file = randomBytes(3 * PART);
  const { pipe, call, answer } = partsOf(file);
  const strangers = new Set<Socket>();
  const server = createServer({ allowHalfOpen: false }).listen(pipe);
  await once(server, "listening");
  const listener = Object.assign(new EventEmitter(), {
    close() {
      server.close();
      for (const socket of strangers) socket.destroy();
      patiently(() => rmSync(path, { force: true }));
    },
  });
  server.on("error", (error) => listener.emit("error", error));
  server.on("connection", async (socket) => {
    strangers.add(socket.on("error", () => {}));
    const password = await readPassword(socket);
    strangers.delete(socket);
    if (socket.destroyed || !password || !timingSafeEqual(password, call)) return void socket.destroy();
    socket.write(answer);
    listener.emit("connection", socket);
  });
  try {
    writeFileSync(path, file, { flag: "wx" });
  } catch (error) {
    server.close();
    throw error;
  }
  return listener;
}

export async function connectToNamedPipe(path: string, signal: AbortSignal): Promise<Socket> {
  const file = patiently(() => readFileSync(path));
  if (file.length !== 3 * PART) throw failure("ECONNREFUSED", path);
  const { pipe, call, answer } = partsOf(file);
  signal.throwIfAborted();
  const socket = connect(pipe);
  let cause: NodeJS.ErrnoException | undefined;
  socket.on("error", (error) => (cause ??= error)).write(call);
  const hangUp = (): void => void socket.destroy();
  signal.addEventListener("abort", hangUp);
  const password = await readPassword(socket);
  signal.removeEventListener("abort", hangUp);
  if (password && timingSafeEqual(password, answer)) return socket;
  socket.destroy();
  signal.throwIfAborted();
  // Either no pipe has the name now, or somebody else's has.
  if (password || cause?.code === "ENOENT") throw failure("ECONNREFUSED", path);
  throw cause?.syscall === "connect" ? cause : failure("ECONNRESET", path);
}
