import type { Packet } from "../../packet/index.js";
import type { Batch } from "./batch.js";
import type { Descriptor } from "./libc.js";

/** What differs between the ports that move packets with system calls. Calls return -1 and set errno, as the system's do. */
export interface Device {
  readonly descriptor: Descriptor;
  /** For `port.method`. */
  readonly method: string;
  readonly linkType: number;
  /** Bytes that come before each received packet. */
  readonly prefixLength: number;
  /** Where what is sent goes, as a `struct sockaddr`. */
  readonly destination?: Uint8Array;
  /** Whether it takes a run of equal packets as one message. */
  readonly joinsRuns?: boolean;
  /** Returns how many messages it filled, from `first` on. */
  read(batch: Batch, first: number, count: number): number;
  write(batch: Batch, count: number): number;
  /** Finishes a received packet from its prefix and control data, or returns why it must be dropped. */
  unwrap?(packet: Packet, batch: Batch, index: number): string | undefined;
  /**
   * Writes a prefix at `address`, and returns its length; or why the packet must be dropped. What it writes
   * beyond `prefixLength` takes the place of as many of the packet's first bytes.
   */
  wrap?(packet: Packet, address: number): number | string;
  /** Packets that the kernel has dropped on their way to this port since the last call. */
  kernelDrops(): number;
  /** Throws if the device has gone for good. */
  checkPresent?(): void;
}

/** MSG_TRUNC, with which a message's length is its real one. */
const REAL_LENGTH = 0x20;

/** `read` and `write` for a socket. */
export function socketCalls({ libc, fd }: Descriptor): Pick<Device, "read" | "write"> {
  return {
    read: (batch, first, count) =>
      libc.recvmmsg(fd, batch.native + batch.header(first) - batch.header(0), count, REAL_LENGTH, 0),
    write: (batch, count) => libc.sendmmsg(fd, batch.native, count, 0),
  };
}

/** Turns a running total into what it has grown by. */
export function growthOf(total: () => number): () => number {
  let last = total();
  return () => {
    const before = last;
    return Math.max(0, (last = total()) - before);
  };
}
