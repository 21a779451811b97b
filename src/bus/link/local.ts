// Links between the processes of one user on one host. Each listens at a socket named after its id,
// in a directory named after the bus, and the directory is all the registry there is.
import { once } from "node:events";
import { readdirSync, renameSync, rmSync } from "node:fs";
import type { Socket } from "node:net";
import { join } from "node:path";
import {
  connectLocal,
  listenUnannounced,
  meetingDirectory,
  patiently,
  sweepUnannounced,
  UNANNOUNCED_LENGTH,
} from "../../pktio/index.js";
import { checkOptions, realTime, RingwayError } from "../../shm/index.js";
import type { Bus } from "../bus.js";
import type { BusLink, Connection, BusLinkOptions } from "./gateway.js";

/** The settings of `linkLocal`. */
export interface LocalLinkOptions extends BusLinkOptions {
  /** Where sockets go. It must be yours, and closed to others. By default one under `$XDG_RUNTIME_DIR` or the temporary directory, or on Windows under `%LOCALAPPDATA%`. */
  directory?: string;
}

/** How often the directory is read again, for peers whose connection was lost. */
const RESCAN_MS = 1000;
/** How long a connection may take to say hello. */
const HELLO_MS = 10_000;
/** How connecting fails when a peer has closed its link since the directory was read. */
const HAS_LEFT: unknown[] = ["ENOENT", "ECONNRESET"];
/** A gateway's id, which is as long as an unannounced name. */
const SOCKET_NAME = /^[0-9a-f]{16}$/;

/** Links a bus to those of the same name in this user's other processes, whichever starts first. */
export async function linkLocal(bus: Bus, options: LocalLinkOptions = {}): Promise<BusLink> {
  checkOptions(bus.name, options, ["directory", "onError"]);
  // Loaded here, so that programs without links start sooner.
  const { DRAIN_MS, Gateway } = await import("./gateway.js");
  const directory = meetingDirectory(bus.name, options.directory, `bus-${bus.name}`, UNANNOUNCED_LENGTH);
  const { server, path: unannounced } = await listenUnannounced(bus.name, directory);
  const gateway = new Gateway(bus, options);
  const path = join(directory, gateway.id);
  /** With the id that was dialled, if this side dialled. */
  const connections = new Map<Socket, { connection: Connection; dialled?: string }>();
  /** The calls that have not been answered yet, by id. */
  const calls = new Map<string, AbortController>();

  function serve(socket: Socket, dialled?: string): void {
    const connection = gateway.connect({
      write: (bytes) => socket.write(bytes),
      // Only half: a peer whose next write failed would throw away what it had not yet read.
      close: (gracefully) => (gracefully ? socket.end() : socket.destroy()),
    });
    connections.set(socket, { connection, dialled });
    const timer = realTime
      .setTimeout(() => {
        if (connection.peer !== undefined) return;
        socket.destroy();
        gateway.report(
          new RingwayError("ERR_PEER_LOST", bus.name, `a peer has not said hello in ${HELLO_MS} ms`),
        );
      }, HELLO_MS)
      .unref();
    socket.on("data", connection.receive).on("error", () => {});
    socket.on("close", () => {
      realTime.clearTimeout(timer);
      connections.delete(socket);
      connection.end();
      // A process with a higher id connects and hangs up, to be called back.
      if (dialled === undefined && connection.peer === undefined) scan(false);
    });
  }

  async function call(id: string): Promise<void> {
    const calling = new AbortController();
    calls.set(id, calling);
    try {
      const socket = await connectLocal(join(directory, id), calling.signal);
      if (gateway.id < id) serve(socket, id);
      else socket.destroy();
    } catch (cause) {
      const { code, message } = cause as NodeJS.ErrnoException;
      // A socket is listening before it gets its name, so one that refuses was left by a dead process.
      if (code === "ECONNREFUSED") patiently(() => rmSync(join(directory, id), { force: true }));
      else if (!calling.signal.aborted && !HAS_LEFT.includes(code))
        throw new RingwayError("ERR_IO", bus.name, `cannot reach a peer: ${message}`, { cause });
    } finally {
      calls.delete(id);
    }
  }

  function scan(knocks: boolean): void {
    if (gateway.closed) return;
    const known = new Set([
      gateway.id,
      ...calls.keys(),
      ...[...connections.values()].map(({ connection, dialled }) => dialled ?? connection.peer),
    ]);
    try {
      for (const id of readdirSync(directory))
        if (SOCKET_NAME.test(id) && !known.has(id) && (knocks || gateway.id < id))
          call(id).catch((error: Error) => gateway.report(error));
    } catch (error) {
      gateway.report(error as Error);
    }
  }

  server.on("connection", serve).on("error", (error) => gateway.report(error));
  patiently(() => renameSync(unannounced, path));
  sweepUnannounced(directory);
  scan(true);
  const timer = realTime.setInterval(scan, RESCAN_MS, true);
  return {
    get peers() {
      return gateway.peers;
    },
    [Symbol.asyncDispose](this: BusLink) {
      return this.close();
    },
    async close() {
      realTime.clearInterval(timer);
      for (const calling of calls.values()) calling.abort();
      patiently(() => rmSync(path, { force: true }));
      server.close();
      const signal = AbortSignal.timeout(DRAIN_MS);
      await gateway.close(signal);
      await Promise.allSettled([...connections.keys()].map((socket) => once(socket, "close", { signal })));
      for (const socket of connections.keys()) socket.destroy();
    },
  };
}
