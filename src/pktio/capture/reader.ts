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
  /** Where the first and the last record that `walk` has passed and that describe later ones start; -1 for none. */
  firstDescribing = -1;
  lastDescribing = -1;
  /** No record that starts here or later is read. */
  limit = Infinity;
  private isWalking = false;
  private failure: unknown;
  private others = 0;

  constructor(
    protected readonly input: Input,
    protected readonly pool: PacketPool,
  ) {}

  /** An error is raised only once the packets before it have been delivered. */
  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    if (this.failure) throw this.failure;
    const misses = this.pool.misses;
    let at = start;
    try {
      for (this.others = 0; at < end && this.others < MOST_OTHER_RECORDS;) {
        if (!this.isAtLimit()) at += this.readMany(into, at, end);
        if (at === end || this.isAtLimit()) break;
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

  isAtLimit(): boolean {
    return this.input.offset >= this.limit && !this.isSkipping();
  }

  /**
   * Goes through the records up to `limit` with every check that reading them makes, and makes no packet. False if
   * the file ends or is damaged before that. The input must be one that never has to wait.
   */
  walk(): boolean {
    this.isWalking = true;
    this.firstDescribing = -1;
    try {
      while (!this.isAtLimit()) if (this.passRecords() === Blocked.Waiting) return false;
      return true;
    } catch {
      // Reading the same records meets the same fault, after the packets before it.
      return false;
    } finally {
      this.isWalking = false;
    }
  }

  /** Returns a function that makes the reader forget the records that it has passed since. */
  remember(): () => void {
    return () => {};
  }

  /** A short cut for the packets that need no more than copying. Returns how many it put in `into`. */
  protected readMany(_into: Burst<PacketHandle>, _start: number, _end: number): number {
    return 0;
  }

  /** Passes one record or more during a `walk`. */
  protected passRecords(): number {
    return this.readPacket();
  }

  /** Whether it has begun on a record that is too long to be looked at in one piece. */
  protected isSkipping(): boolean {
    return false;
  }

  /** Call it at a record that changes how later ones are read. */
  protected noteDescribing(): void {
    this.lastDescribing = this.input.offset;
    if (this.firstDescribing < 0) this.firstDescribing = this.lastDescribing;
  }

  /** A packet's handle, or a `Blocked`. */
  protected abstract readPacket(): number;

  protected isInsideRecord(): boolean {
    return this.isSkipping() || this.input.available > 0;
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
    if (this.isWalking) {
      this.pool.checkLength(length);
      // The caller writes the timestamp to what looks like an event's header.
      return this.pool.arena.scratch;
    }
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
