// Where a capture's bytes come from: a file, a pipe, or a decompressor behind either.
import { readSync } from "node:fs";
import type { Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { RingwayError } from "../../shm/index.js";
import { ioError, openInput } from "./files.js";

export const EOF = -1;

export interface ByteSource {
  /** Reads up to `length` bytes without waiting. Returns how many, or `EOF`. */
  read(target: Uint8Array, offset: number, length: number): number;
  /** As `read`, from a place in a file. Pipes and decompressors do not have it. */
  readAt?(target: Uint8Array, offset: number, length: number, position: number): number;
  /** Resolves when a `read` that gave 0 is worth repeating. */
  ready(): Promise<void>;
  close(): void;
}

/** Chunks are queued up to this many bytes ahead of the reader. */
const READ_AHEAD = 1 << 20;
/** Deflate expands about 1000 times at most, so this bounds what one write to it can queue. */
const COMPRESSED_CHUNK = 1 << 15;

/** Chunks that arrive through the event loop. An error surfaces only after the bytes before it. */
abstract class QueuedSource implements ByteSource {
  protected queued = 0;
  protected outcome: Error | "ended" | undefined;
  private readonly chunks: Uint8Array[] = [];
  private wake: (() => void) | undefined;

  read(target: Uint8Array, offset: number, length: number): number {
    let done = 0;
    while (done < length && this.chunks.length > 0) {
      const chunk = this.chunks[0];
      const count = Math.min(chunk.length, length - done);
      target.set(chunk.subarray(0, count), offset + done);
      if (count === chunk.length) this.chunks.shift();
      else this.chunks[0] = chunk.subarray(count);
      done += count;
    }
    this.queued -= done;
    if (done === 0 && this.outcome === "ended") return EOF;
    if (done === 0 && this.outcome) throw this.outcome;
    if (this.queued < READ_AHEAD && !this.outcome) this.resume();
    return done;
  }

  async ready(): Promise<void> {
    if (this.queued === 0 && !this.outcome) await new Promise<void>((resolve) => (this.wake = resolve));
  }

  close(): void {
    this.finish("ended");
  }

  protected abstract resume(): void;

  protected add(chunk: Uint8Array): void {
    this.chunks.push(chunk);
    this.queued += chunk.length;
    this.wake?.();
  }

  protected finish(outcome: Error | "ended"): void {
    this.outcome ??= outcome;
    this.wake?.();
  }
}

export class PipeSource extends QueuedSource {
  constructor(
    private readonly stream: Readable,
    private readonly release: () => void,
    explain: (error: Error) => Error,
  ) {
    super();
    stream.on("data", (chunk: Uint8Array) => {
      this.add(chunk);
      if (this.queued >= READ_AHEAD) stream.pause();
    });
    stream.on("end", () => this.finish("ended"));
    stream.on("error", (error) => this.finish(explain(error)));
  }

  override close(): void {
    super.close();
    this.release();
  }

  protected resume(): void {
    this.stream.resume();
  }
}

/** The decompressor is never paused, since a paused stream drops its output on an error. Its input is held back instead. */
export class GunzipSource extends QueuedSource {
  private readonly gunzip = createGunzip({ chunkSize: 1 << 17 });
  private readonly input = new Uint8Array(COMPRESSED_CHUNK);
  private busy = false;

  /** `prefix` is what has been read from `source` already. */
  constructor(
    name: string,
    private readonly source: ByteSource,
    private prefix: Uint8Array,
  ) {
    super();
    this.gunzip.on("data", (chunk: Uint8Array) => this.add(chunk));
    this.gunzip.on("end", () => this.finish("ended"));
    this.gunzip.on("error", (cause: NodeJS.ErrnoException) =>
      this.finish(
        cause.code === "Z_BUF_ERROR"
          ? new RingwayError("ERR_TRUNCATED", name, "is truncated: its gzip data ends early", { cause })
          : new RingwayError("ERR_BAD_CAPTURE", name, `its gzip data is damaged: ${cause.message}`, {
              cause,
            }),
      ),
    );
  }

  override close(): void {
    super.close();
    this.gunzip.destroy();
    this.source.close();
  }

  protected resume(): void {
    if (this.busy) return;
    this.busy = true;
    this.feed().catch((error: Error) => this.finish(error));
  }

  private async feed(): Promise<void> {
    while (this.queued < READ_AHEAD && !this.outcome) {
      let chunk = this.prefix.subarray(0, COMPRESSED_CHUNK);
      this.prefix = this.prefix.subarray(chunk.length);
      if (chunk.length === 0) {
        const count = this.source.read(this.input, 0, this.input.length);
        if (count === EOF) return void this.gunzip.end();
        chunk = this.input.subarray(0, count);
      }
      await (chunk.length === 0
        ? this.source.ready()
        : new Promise((resolve) => this.gunzip.write(chunk, resolve)));
    }
    this.busy = false;
  }
}

export function openByteSource(name: string, path: string): ByteSource {
  const opened = openInput(name, path);
  if (opened.stream)
    return new PipeSource(opened.stream, opened.close, (error) => ioError(name, "read", error));
  const readAt = (target: Uint8Array, offset: number, length: number, position: number | null): number => {
    try {
      return readSync(opened.fd, target, offset, length, position) || EOF;
    } catch (error) {
      throw ioError(name, "read", error);
    }
  };
  return {
    read: (target, offset, length) => readAt(target, offset, length, null),
    readAt,
    ready: async () => {},
    close: opened.close,
  };
}
