// Where IPFIX messages go: a file (RFC 5655), stdout, or a collector over UDP or TCP.
import { createSocket } from "node:dgram";
import { lookup } from "node:dns/promises";
import { once } from "node:events";
import { open, stat, truncate } from "node:fs/promises";
import { connect } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { RingwayError } from "../../../index.js";
import { describeSystemError, say, writeOut } from "../../terminal.js";
import { IPFIX_VERSION } from "./messages.js";

export interface Outlet {
  /** Whether each message is a datagram, which must be short and may be lost. */
  readonly isUdp?: boolean;
  /** The message may be written over once this has resolved. */
  send(message: Uint8Array): Promise<void>;
  /** Rejects if something that was sent is known not to have arrived. */
  close(): Promise<void>;
}

const COLLECTOR = /^(udp|tcp):\/\/(?:\[([\da-f:.]+(?:%[\w.-]+)?)\]|([\w.-]{1,254}))(?::(\d{1,5}))?$/i;
const IPFIX_PORT = 4739;
const CONNECT_MS = 10_000;
/** How long, at the end, a collector's refusal is waited for. */
const LINGER_MS = { udp: 20, tcp: 1000 };

function failure(target: string, action: string, cause: unknown): RingwayError {
  return new RingwayError("ERR_IO", target, `cannot ${action}: ${describeSystemError(cause as Error)}`, {
    cause,
  });
}

function attempt<T>(target: string, action: string, result: Promise<T>): Promise<T> {
  return result.catch((cause: unknown) => Promise.reject(failure(target, action, cause)));
}

function refusal(target: string, reason: string): RingwayError {
  return new RingwayError("ERR_INVALID_ARGUMENT", target, reason);
}

function openStdout(): Outlet {
  if (process.stdout.isTTY) throw refusal("stdout", "is a terminal, and IPFIX is not text");
  return { send: writeOut, close: async () => {} };
}

async function startsAsIpfix(path: string): Promise<boolean> {
  const file = await open(path, "r");
  const { buffer } = await file.read(Buffer.alloc(2)).finally(() => file.close());
  return buffer.readUint16BE() === IPFIX_VERSION;
}

/** What the file held stays until there is something to write, and for good if it is not IPFIX: it may be the capture. */
async function openFile(path: string): Promise<Outlet> {
  const existing = await stat(path).catch(() => undefined);
  let isStale = existing !== undefined && existing.isFile() && existing.size > 0;
  if (isStale && !(await attempt(path, "read", startsAsIpfix(path))))
    throw refusal(path, "--ipfix replaces only a file of IPFIX");
  const file = await attempt(path, "open", open(path, "a"));
  async function append(message: Uint8Array): Promise<void> {
    // By its path, since Windows does not let a file be cut through a handle that appends.
    if (isStale) await truncate(path);
    isStale = false;
    await file.appendFile(message);
  }
  return {
    send: (message) => attempt(path, "write", append(message)),
    close: () => attempt(path, "write", file.close()),
  };
}

/** A collector that is not there may come back, so sending goes on, and the run fails only at its end. */
async function openUdp(target: string, host: string, port: number): Promise<Outlet> {
  const { address, family } = await attempt(target, "find the host", lookup(host));
  const socket = createSocket(family === 6 ? "udp6" : "udp4");
  socket.connect(port, address);
  await attempt(target, "connect", once(socket, "connect"));
  let firstError: Error | undefined;
  function note(error: Error | null): void {
    if (!error || firstError) return;
    firstError = error;
    say(`ringway: warning: ${target}: records are being lost: ${describeSystemError(error)}`);
  }
  socket.on("error", note).unref();
  return {
    isUdp: true,
    send: (message) => new Promise((resolve) => socket.send(message, (error) => resolve(note(error)))),
    async close() {
      await delay(LINGER_MS.udp);
      socket.close();
      if (firstError) throw failure(target, "deliver every record", firstError);
    },
  };
}

async function openTcp(target: string, host: string, port: number): Promise<Outlet> {
  const socket = connect({ host, port, timeout: CONNECT_MS });
  socket.once("timeout", () => socket.destroy(new Error(`no answer in ${CONNECT_MS / 1000} s`)));
  // For a name with several addresses, Node gathers the errors.
  await once(socket, "connect").catch((error: AggregateError) => {
    throw failure(target, "connect", error.errors?.[0] ?? error);
  });
  let firstError: Error | undefined;
  socket.on("error", (error) => (firstError ??= error));
  socket.on("end", () => {
    if (!socket.writableEnded) firstError ??= new Error("the collector has closed the connection");
  });
  const closed = new Promise((resolve) => socket.once("close", resolve));
  socket.setTimeout(0).resume();
  function check(error?: Error | null): void {
    if (firstError ?? error) throw failure(target, "send", firstError ?? error);
  }
  return {
    send: (message) =>
      new Promise<Error | null | undefined>((resolve) => socket.write(message, resolve)).then(check),
    async close() {
      socket.end();
      await Promise.race([closed, delay(LINGER_MS.tcp, undefined, { ref: false })]);
      socket.destroy();
      check();
    },
  };
}

export async function openOutlet(target: string): Promise<Outlet> {
  if (target === "-") return openStdout();
  // A single letter before the colon is a drive.
  if (target !== "" && !/^[a-z]{2,}:/i.test(target)) return openFile(target);
  const [, scheme, bracketed, name, digits] = COLLECTOR.exec(target) ?? [];
  const port = Number(digits ?? IPFIX_PORT);
  if (scheme === undefined || port < 1 || port > 65535)
    throw refusal(target || "--ipfix", "IPFIX goes to a path, -, udp://HOST[:PORT] or tcp://HOST[:PORT]");
  return (scheme.toLowerCase() === "udp" ? openUdp : openTcp)(target, bracketed ?? name, port);
}
