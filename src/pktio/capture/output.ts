import { ftruncateSync, writeSync } from "node:fs";
import type { Writable } from "node:stream";
import { abortable, type Arena, realTime } from "../../shm/index.js";
import { ioError, type Opened } from "./files.js";
import { MAX_FRAME } from "./format.js";

/** A write is made once this much is collected. */
const WRITE_SIZE = 1 << 18;
/** So there is always room for one more record, and for the headers that it may need before it. */
const CAPACITY = WRITE_SIZE + MAX_FRAME + 1024;
const SHORT_TRAILER = 512;

/** Collects whole records in the arena and writes them out, so that the output is a valid capture after every write. */
export class Output {
  /** The address at which the next record goes. */
  at: number;
  private readonly start: number;
  /** What comes before the bytes in the arena, when blocks have been added that it has no room for. */
  private readonly spilled: Uint8Array[] = [];
  /** Bytes written to a file so far. */
  private total = 0;
  /** The write to a pipe that is under way. */
  private writing: Promise<void> | undefined;
  private failure: Error | undefined;

  /**
   * @param ownsFile Whether the file started empty, so that it can be cut back after a failed write.
   * @param compress Makes what is written of each piece.
   */
  constructor(
    readonly name: string,
    readonly arena: Arena,
    private readonly target: Opened<Writable>,
    private readonly ownsFile: boolean,
    private readonly compress?: (piece: Uint8Array) => Uint8Array,
  ) {
    this.start = this.at = arena.heap.allocate(name, CAPACITY, 0);
    target.stream?.on("error", this.fail);
  }

  /** Whether another record can be added. It never waits. */
  hasRoom(): boolean {
    if (this.isFull() || this.failure) this.flush();
    return !this.isFull();
  }

  /** Adds a little-endian word. */
  put(word: number): void {
    this.arena.view.setInt32(this.at, word, true);
    this.at += 4;
  }

  put4(a: number, b: number, c: number, d: number): void {
    const { at } = this;
    const { view } = this.arena;
    view.setInt32(at, a, true);
    view.setInt32(at + 4, b, true);
    view.setInt32(at + 8, c, true);
    view.setInt32(at + 12, d, true);
    this.at = at + 16;
  }

  /** Adds any number of bytes, which must not change afterwards, and leaves the room for a record that there was. */
  putBytes(bytes: Uint8Array): void {
    if (this.at - this.start + bytes.length <= WRITE_SIZE) {
      this.arena.bytes.set(bytes, this.at);
      this.at += bytes.length;
    } else {
      this.spilled.push(this.arena.bytes.slice(this.start, this.at), bytes);
      this.at = this.start;
    }
  }

  /** Adds bytes of the arena after a frame. */
  putTrailer(address: number, length: number): void {
    if (length > SHORT_TRAILER) return this.putBytes(this.arena.bytes.slice(address, address + length));
    this.arena.kernel.copy(this.at, address, length);
    this.at += length;
  }

  flush(): void {
    if (this.failure) throw this.failure;
    const { target, spilled, start, at, compress } = this;
    if ((at === start && spilled.length === 0) || this.writing) return;
    if (!target.stream && !compress && spilled.length === 0) {
      this.writeToFile(target.fd, this.arena.bytes, start, at);
    } else {
      const whole = Buffer.concat([...spilled.splice(0), this.arena.bytes.subarray(start, at)]);
      const piece = compress ? compress(whole) : whole;
      if (target.stream) this.writeToPipe(target.stream, piece);
      else this.writeToFile(target.fd, piece, 0, piece.length);
    }
    this.at = this.start;
  }

  async ready(): Promise<void> {
    await this.writing;
  }

  async close(signal: AbortSignal): Promise<void> {
    try {
      for (this.flush(); this.writing; this.flush()) await abortable(this.writing, signal);
    } finally {
      this.failure ??= new Error("closed");
      this.arena.heap.release(this.start);
      if (!this.writing) this.target.stream?.off("error", this.fail);
      this.target.close();
    }
  }

  private isFull(): boolean {
    return this.at - this.start >= WRITE_SIZE || this.spilled.length > 0;
  }

  private readonly fail = (error: unknown): void => {
    this.failure ??= ioError(this.name, "write", error);
  };

  private writeToPipe(stream: Writable, piece: Uint8Array): void {
    this.writing = new Promise((resolve) =>
      stream.write(piece, (error) => {
        if (error) this.fail(error);
        // The stream reports an error again on the next tick, and must still have its listener then.
        realTime.setImmediate(() => {
          this.writing = undefined;
          if (!this.failure) this.flush();
          resolve();
        });
      }),
    );
  }

  private writeToFile(fd: number, bytes: Uint8Array, start: number, end: number): void {
    try {
      for (let from = start; from < end;) from += writeSync(fd, bytes, from, end - from);
      this.total += end - start;
    } catch (error) {
      this.fail(error);
      try {
        if (this.ownsFile) ftruncateSync(fd, this.total);
      } catch {
        // A device cannot be cut back. The failed write is what the user needs to hear of.
      }
      throw this.failure;
    }
  }
}
