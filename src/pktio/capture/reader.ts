import { EventHeader } from "../../kernel/index.js";
import { transfer } from "../../packet/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import type { Burst } from "../../shm/index.js";
import { END_OF_INPUT, type PortDriver } from "../driver.js";
import { MAX_FRAME } from "./format.js";
import type { Input } from "./input.js";

/** What `readPacket` returns instead of a handle. */
export const enum Blocked {
  /** More bytes are needed, or the pool is exhausted. */
  Waiting = 0,
  /** Something other than a packet was read. */
  Again = -1,
}

/** Records other than packets that one call passes, so that a file full of them cannot hog the thread. */
const MOST_OTHER_RECORDS = 4096;

/** What reading pcap and pcapng have in common. */
export abstract class CaptureReader implements PortDriver {
  linkType: number | undefined;
  private failure: unknown;
  private others = 0;

  constructor(
    protected readonly input: Input,
    private readonly pool: PacketPool,
  ) {}

  /** An error is raised only once the packets before it have been delivered. */
  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    const misses = this.pool.misses;
    let at = start;
    try {
      for (this.others = 0; at < end && this.others < MOST_OTHER_RECORDS;) {
        const handle = this.readPacket();
        if (handle > 0) into[at++] = handle as PacketHandle;
        else if (handle === Blocked.Again) this.others++;
        else if (at > start || !this.input.ended || this.pool.misses !== misses) break;
        else if (this.isInsideRecord()) throw this.cutShort();
        else return END_OF_INPUT;
      }
    } catch (error) {
      this.failure = error;
      if (at === start) throw error;
    }
    return at - start;
  }

  async ready(): Promise<void> {
    if (!this.failure && this.others < MOST_OTHER_RECORDS) await this.input.ready();
  }

  close(): void {
    this.input.close();
  }

  /** A packet's handle, or a `Blocked`. */
  protected abstract readPacket(): number;

  protected isInsideRecord(): boolean {
    return this.input.available > 0;
  }

  protected cutShort(): Error {
    return this.input.truncated();
  }

  protected checkLengths(length: number, wireLength: number): void {
    if (length < 0 || length > MAX_FRAME || wireLength < 0) throw this.badLengths(length, wireLength);
  }

  /** Copies a frame into a new packet, and returns its handle; 0 if the pool is exhausted. */
  protected newPacket(
    address: number,
    length: number,
    wireLength: number,
    interfaceId: number,
    linkType: number,
  ): number {
    const handle = this.pool.alloc(length);
    if (handle === undefined) return Blocked.Waiting;
    const { arena } = this.pool;
    const event = handle & arena.addressMask;
    transfer(arena, event, 0, length, address, true);
    arena.words[(event + EventHeader.Missing) >> 2] = wireLength - length;
    arena.words[(event + EventHeader.Interface) >> 2] = interfaceId | (linkType << 16);
    return handle;
  }

  private badLengths(length: number, wireLength: number): Error {
    return this.input.damaged(
      length < 0 || length > MAX_FRAME
        ? `a record claims a length of ${length >>> 0} bytes, and the limit is ${MAX_FRAME}`
        : `a record claims a length of ${wireLength >>> 0} bytes on the wire`,
    );
  }
}
