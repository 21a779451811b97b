// Links between hosts, through NATS. Each process says its id on `ringway.BUS.all` at every beat, and
// listens on `ringway.BUS.ID`. A pair's stream is cut into numbered pieces; NATS may lose any, so a missing
// number, a silent peer or a lost server ends the session, and the lower id then begins a new one.
import { abortable, checkInteger, checkOptions, realTime, RingwayError } from "../../shm/index.js";
import type { Bus } from "../bus.js";
import type { BusLink, Connection, BusLinkOptions } from "./gateway.js";

/** The settings of `linkNats`. */
export interface NatsLinkOptions extends BusLinkOptions {
  /** Passed to the `nats` package's `connect`: `servers`, credentials, `tls` and the rest. It reconnects for ever by default. */
  connection?: object;
  /** How long a peer may be silent before it counts as gone; 5000 by default. */
  timeoutMs?: number;
}

/** A piece is the sender's id, this version, the session's number, the piece's number, and bytes of the stream. */
const enum Piece {
  Version = 8,
  Session = 12,
  Number = 16,
  Bytes = 20,
}
const VERSION = 1;
/** Instead of a piece's number: the session is over. */
const RESET = -1;
const BEATS_PER_TIMEOUT = 5;
const LONGEST_PIECE = 1 << 18;

interface Peer {
  session: number;
  sent: number;
  expected: number;
  /** Counted in beats, not by the clock, so that a stall of this process does not look like the peer's. */
  silentBeats: number;
  connection: Connection;
}

type Nats = typeof import("nats");

async function connectTo(
  name: string,
  connection: object | undefined,
): Promise<Awaited<ReturnType<Nats["connect"]>>> {
  const nats = await import("nats").catch((cause: unknown) => {
    throw new RingwayError("ERR_UNSUPPORTED", name, "a NATS link needs the optional package nats", { cause });
  });
  return nats.connect({ maxReconnectAttempts: -1, ...connection, noEcho: true }).catch((cause: Error) => {
    throw new RingwayError("ERR_IO", name, `cannot connect to NATS: ${cause.message}`, { cause });
  });
}

/** Links a bus to those of the same name in every process that uses the same NATS servers and account. */
export async function linkNats(bus: Bus, options: NatsLinkOptions = {}): Promise<BusLink> {
  checkOptions(bus.name, options, ["connection", "timeoutMs", "onError"]);
  const timeoutMs = checkInteger(bus.name, "timeoutMs", options.timeoutMs ?? 5000, 50, 2 ** 31 - 1);
  // Loaded here, so that programs without links start sooner.
  const [{ DRAIN_MS, Gateway }, { randomInt }] = await Promise.all([
    import("./gateway.js"),
    import("node:crypto"),
  ]);
  const client = await connectTo(bus.name, options.connection);
  const gateway = new Gateway(bus, options);
  const subjectOf = (id: string): string => `ringway.${bus.name}.${id}`;
  const peers = new Map<string, Peer>();
  let online = true;

  function publish(to: string, session: number, number: number, bytes: Uint8Array = Buffer.alloc(0)): void {
    const piece = Buffer.concat([
      Buffer.from(gateway.id, "hex"),
      Buffer.alloc(Piece.Bytes - Piece.Version),
      bytes,
    ]);
    piece.writeInt32LE(VERSION, Piece.Version);
    piece.writeInt32LE(session, Piece.Session);
    piece.writeInt32LE(number, Piece.Number);
    try {
      if (online) client.publish(subjectOf(to), piece);
    } catch (error) {
      // The gap that this leaves ends the session.
      gateway.report(error as Error);
    }
  }

  function send(id: string, peer: Peer, bytes?: Uint8Array): void {
    publish(id, peer.session, peer.sent, bytes);
    peer.sent = (peer.sent % 2 ** 30) + 1;
  }

  function begin(id: string, session: number): Peer {
    const peer = { session, sent: 0, expected: 0, silentBeats: 0 } as Peer;
    peers.set(id, peer);
    peer.connection = gateway.connect({
      write(bytes) {
        const most = Math.min(LONGEST_PIECE, client.info?.max_payload ?? Infinity) - Piece.Bytes;
        for (let at = 0; at < bytes.length; at += most) send(id, peer, bytes.subarray(at, at + most));
      },
      close() {
        if (peers.get(id) === peer) peers.delete(id);
        publish(id, session, RESET);
      },
    });
    return peer;
  }

  /** Ends a session that neither side has closed, and says why. */
  function lose(id: string, peer: Peer, reason: string): void {
    peer.connection.end();
    gateway.report(new RingwayError("ERR_PEER_LOST", bus.name, `the peer ${id} ${reason}`));
  }

  function hear(data: Uint8Array, isDirect: boolean): void {
    // A copy, since messages may wait, and the client's buffer is its own.
    const piece = Buffer.from(data);
    if (gateway.closed || piece.length < Piece.Bytes || piece.readInt32LE(Piece.Version) !== VERSION) return;
    const id = piece.toString("hex", 0, Piece.Version);
    const session = piece.readInt32LE(Piece.Session);
    const number = piece.readInt32LE(Piece.Number);
    let peer = peers.get(id);
    if (!isDirect) {
      if (!peer && gateway.id < id) begin(id, randomInt(2 ** 31));
      else if (!peer && id < gateway.id) publish("all", 0, 0);
      return;
    }
    if (peer?.session !== session) {
      if (number === RESET) return;
      if (number !== 0 || id >= gateway.id) return publish(id, session, RESET);
      if (peer) lose(id, peer, "has given up its session, and begun another");
      peer = begin(id, session);
    }
    // That is also how a peer says that it has closed its link.
    if (number === RESET) return peer.connection.end();
    if (number !== peer.expected) return lose(id, peer, "sent something that was lost on the way");
    peer.expected = (number % 2 ** 30) + 1;
    peer.silentBeats = 0;
    if (piece.length > Piece.Bytes) peer.connection.receive(piece.subarray(Piece.Bytes));
  }

  /** The empty piece also shows up the loss of the last one before it. */
  function beat(): void {
    if (gateway.closed) return;
    publish("all", 0, 0);
    for (const [id, peer] of peers) {
      if (++peer.silentBeats > BEATS_PER_TIMEOUT) lose(id, peer, `has been silent for ${timeoutMs} ms`);
      else send(id, peer);
    }
  }

  async function followStatus(): Promise<void> {
    for await (const { type, data } of client.status()) {
      if (type === "error")
        gateway.report(new RingwayError("ERR_IO", bus.name, `NATS reports ${String(data)}`));
      if (type !== "disconnect" && type !== "reconnect") continue;
      online = type === "reconnect";
      if (online) {
        beat();
      } else if (!gateway.closed) {
        for (const peer of peers.values()) peer.connection.end();
        gateway.report(new RingwayError("ERR_IO", bus.name, `has lost the NATS server ${String(data)}`));
      }
    }
  }

  for (const id of ["all", gateway.id]) {
    client.subscribe(subjectOf(id), {
      callback: (error, message) => (error ? gateway.report(error) : hear(message.data, id !== "all")),
    });
  }
  void followStatus();
  void client.closed().then((error) => {
    online = false;
    if (error) gateway.report(error);
    for (const peer of peers.values()) peer.connection.end();
  });
  beat();
  const timer = realTime.setInterval(beat, timeoutMs / BEATS_PER_TIMEOUT);
  return {
    get peers() {
      return gateway.peers;
    },
    [Symbol.asyncDispose](this: BusLink) {
      return this.close();
    },
    async close() {
      const deadline = AbortSignal.timeout(DRAIN_MS);
      await gateway.close(deadline);
      realTime.clearInterval(timer);
      if (online) await abortable(client.flush(), deadline).catch(() => {});
      await client.close();
    },
  };
}
