import { ftruncateSync, writeSync } from "node:fs";
import type { Writable } from "node:stream";
import { abortable, type Arena } from "../../shm/index.js";
import { ioError, type Opened } from "./files.js";
import { MAX_FRAME } from "./format.js";

/** A write is made once this much is collected. */
const WRITE_SIZE = 1 << 18;
/** So there is always room for one more record, and for the headers that it may need before it. */
const CAPACITY = WRITE_SIZE + MAX_FRAME + 1024;

/** Collects whole records in the arena and writes them out, so that the output is a valid capture after every write. */
export class Output {
  /** The address at which the next record goes. */
  at: number;
  private readonly start: number;
  /** Bytes written so far. */
  private total = 0;
  /** The write to a pipe that is under way. */
  private writing: Promise<void> | undefined;
  private failure: Error | undefined;

  /** @param ownsFile Whether the file started empty, so that it can be cut back after a failed write. */
  constructor(
    readonly name: string,
    readonly arena: Arena,
    private readonly target: Opened<Writable>,
    private readonly ownsFile: boolean,
  ) {
    this.start = this.at = arena.heap.allocate(name, CAPACITY, 0);
    target.stream?.on("error", this.fail);
  }

  /** Whether another record can be added. It never waits. */
  hasRoom(): boolean {
    if (this.at - this.start >= WRITE_SIZE || this.failure) this.flush();
    return this.at - this.start < WRITE_SIZE;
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

  flush(): void {
    if (this.failure) throw this.failure;
    if (this.at === this.start || this.writing) return;
    const { target } = this;
    if (target.stream) this.writeToPipe(target.stream);
    else this.writeToFile(target.fd);
    this.total += this.at - this.start;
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

  private readonly fail = (error: unknown): void => {
    this.failure ??= ioError(this.name, "write", error);
  };

  private writeToPipe(stream: Writable): void {
    this.writing = new Promise((resolve) =>
      stream.write(this.arena.bytes.slice(this.start, this.at), (error) => {
        if (error) this.fail(error);
        // The stream reports an error again on the next tick, and must still have its listener then.
        setImmediate(() => {
          this.writing = undefined;
          if (!this.failure) this.flush();
          resolve();
        });
      }),
    );
  }

  private writeToFile(fd: number): void {
    try {
      for (let from = this.start; from < this.at;)
        from += writeSync(fd, this.arena.bytes, from, this.at - from);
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
