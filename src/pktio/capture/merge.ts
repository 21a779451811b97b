// Several captures as one source, merged by time.
//
// Each file is opened once at the start, to learn the time of its first packet and to refuse it if it is no capture. It
// is opened again only when the merge comes to that time. So a rotated set has one file open at a time, in whatever
// order its names were given, and files that overlap take a small window each and hold no descriptor.
import type { PacketHandle } from "../../pool/index.js";
import { abortable, type Burst, RingwayError, TimeSlice } from "../../shm/index.js";
import { END_OF_INPUT, type PortContext, type PortDriver, type Warn } from "../driver.js";
import { openByteSource, unheldFile } from "./byte-source.js";
import { FileReader } from "./file-reader.js";
import { STANDARD_STREAM, statOf } from "./files.js";
import { Input, WINDOW } from "./input.js";
import { Journal, useJournals } from "./journal.js";
import { MOST_OTHER_RECORDS } from "./reader.js";
import { recognise } from "./recognise.js";
import { Step } from "./records.js";

/** So many open files get a whole window. */
const FEW_FILES = 8;
const SMALL_WINDOW = 1 << 12;

/** One of the files. Its time is that of its next packet, or of the last one that had a time. */
class Member {
  seconds = -Infinity;
  nanoseconds = 0;
  reader: FileReader | undefined;
  /** Whether `reader` has come to that packet. */
  isAtPacket = false;

  constructor(
    readonly path: string,
    readonly index: number,
  ) {}

  /** Of equal times, that of the file named first is the earlier. */
  isBefore(other: Member): boolean {
    if (this.seconds !== other.seconds) return this.seconds < other.seconds;
    return (this.nanoseconds - other.nanoseconds || this.index - other.index) < 0;
  }

  /** As the reader's `find`, and notes the packet's time. */
  find(): Step {
    const step = this.reader!.find();
    const { found } = this.reader!;
    this.isAtPacket = step === Step.Packet;
    if (this.isAtPacket && found.nanoseconds >= 0) {
      this.seconds = found.seconds;
      this.nanoseconds = found.nanoseconds;
    }
    return step;
  }

  close(): void {
    this.reader?.close();
    this.reader = undefined;
    this.isAtPacket = false;
  }
}

export class MergedReader implements PortDriver {
  linkType: number | undefined;
  readonly journal: Journal;
  /** A binary heap of the files that have not ended, the earliest first. */
  private readonly heap: Member[] = [];
  private openFiles = 0;
  private opening: Promise<void> | undefined;
  private others = 0;
  /** The first file's fault. It is raised at the end, so that it costs no other file's packets. */
  private failure: unknown;
  private readonly closing = new AbortController();

  private constructor(private readonly context: PortContext) {
    this.journal = new Journal(context.pool, new Map());
  }

  static async open(paths: readonly string[], context: PortContext): Promise<MergedReader> {
    const missing = paths.find((path) => path !== STANDARD_STREAM && !statOf(path, 0));
    if (missing !== undefined)
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        missing,
        "is no file, and each of a list must be a capture's path or a frame",
      );
    useJournals(context);
    const merged = new MergedReader(context);
    const slice = new TimeSlice();
    try {
      for (const [index, path] of paths.entries()) {
        if (slice.isOver()) await slice.renew();
        context.signal.throwIfAborted();
        await merged.add(new Member(path, index));
      }
    } catch (error) {
      await merged.close();
      throw error;
    }
    merged.heap.sort((a, b) => (a.isBefore(b) ? -1 : 1));
    return merged;
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    const { heap } = this;
    let at = start;
    for (this.others = 0; at < end && heap.length > 0 && this.others < MOST_OTHER_RECORDS && !this.opening;) {
      const step = this.advance(heap[0]);
      if (step > 0) into[at++] = step as PacketHandle;
      else if (step === Step.Again) this.others++;
      else if (step === Step.Waiting) break;
    }
    if (at > start || heap.length > 0) return at - start;
    if (this.failure) throw this.failure;
    return END_OF_INPUT;
  }

  async ready(): Promise<void> {
    if (this.others < MOST_OTHER_RECORDS) await (this.opening ?? this.heap[0]?.reader?.input.ready());
  }

  async close(): Promise<void> {
    this.closing.abort();
    await this.opening;
    for (const member of this.heap.splice(0)) member.close();
  }

  /** A pipe can be read only once, so it stays open. */
  private async add(member: Member): Promise<void> {
    const { pool, signal, warn } = this.context;
    const stats = member.path === STANDARD_STREAM ? undefined : statOf(member.path, 0);
    if (stats?.isFile() && stats.size === 0n) return warn("empty files that were skipped", 1);
    this.heap.push(member);
    if (!stats?.isFile()) {
      await this.openReader(member, WINDOW, this.journal, warn, signal, true);
      this.openFiles++;
      member.reader!.readPreamble();
      this.linkType ??= member.reader!.linkType;
      return;
    }
    const unkept = new Journal(pool);
    unkept.mayAdd = false;
    try {
      const reader = await this.openReader(member, SMALL_WINDOW, unkept, () => {}, signal, false);
      for (
        let step;
        (step = member.find()) !== Step.Packet && !(step === Step.Waiting && reader.input.ended);
      )
        if (step === Step.Waiting) await abortable(reader.input.ready(), signal);
      this.linkType ??= reader.linkType;
    } catch (error) {
      // Other faults are met again when the file's turn comes.
      if (!(error instanceof RingwayError) || ["ERR_NOT_A_CAPTURE", "ERR_IO"].includes(error.code))
        throw error;
    } finally {
      member.close();
    }
  }

  private async openReader(
    member: Member,
    window: number,
    journal: Journal,
    warn: Warn,
    signal: AbortSignal,
    isPipe: boolean,
  ): Promise<FileReader> {
    const { path } = member;
    const { pool } = this.context;
    const name = path === STANDARD_STREAM ? "stdin" : path;
    const source = isPipe ? openByteSource(name, path) : unheldFile(path);
    let input: Input | undefined;
    try {
      input = new Input(name, pool.arena, source, window);
      await recognise(input, warn, signal, 2 * window);
      return (member.reader = new FileReader(input, pool, journal, warn));
    } catch (error) {
      (input ?? source).close();
      throw error;
    }
  }

  /** Takes a step in the earliest file. Returns a packet's handle, or a `Step`. */
  private advance(member: Member): number {
    const { reader } = member;
    if (!reader) {
      this.opening = this.reopen(member);
      return Step.Waiting;
    }
    try {
      if (member.isAtPacket) {
        const handle = reader.make();
        member.isAtPacket = handle === Step.Waiting;
        return handle;
      }
      const step = member.find();
      if (step === Step.Packet) this.sink();
      if (step !== Step.Waiting || !reader.input.ended) return step;
      reader.checkEnd();
    } catch (error) {
      this.noteFailure(error);
    }
    this.removeFirst();
    return Step.Again;
  }

  private async reopen(member: Member): Promise<void> {
    const window = ++this.openFiles <= FEW_FILES ? WINDOW : SMALL_WINDOW;
    try {
      await this.openReader(member, window, this.journal, this.context.warn, this.closing.signal, false);
    } catch (error) {
      if (!this.closing.signal.aborted) this.noteFailure(error);
      this.removeFirst();
    }
    this.opening = undefined;
  }

  private noteFailure(error: unknown): void {
    if (this.failure)
      this.context.warn(`files that could not be read to their end (${(error as Error).message})`, 1);
    this.failure ??= error;
  }

  private removeFirst(): void {
    const { heap } = this;
    heap[0].close();
    this.openFiles--;
    const last = heap.pop()!;
    if (heap.length === 0) return;
    heap[0] = last;
    this.sink();
  }

  /** Moves the first file down the heap to where its time belongs. */
  private sink(): void {
    const { heap } = this;
    const member = heap[0];
    let at = 0;
    for (let child; (child = 2 * at + 1) < heap.length; at = child) {
      if (child + 1 < heap.length && heap[child + 1].isBefore(heap[child])) child++;
      if (!heap[child].isBefore(member)) break;
      heap[at] = heap[child];
    }
    heap[at] = member;
  }
}
