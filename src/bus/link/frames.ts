// What linked processes say to each other. A frame is a little-endian 32-bit length, which counts what
// follows it, then a type byte, some 32-bit words, and bytes. Addresses are those of the endpoint's own process.
import { RingwayError } from "../../shm/index.js";

export const MAGIC = 0x53554252; // "RBUS"
export const VERSION = 1;

export const enum FrameType {
  /** Words: MAGIC, VERSION. Bytes: the process's id. The first frame, and in every version the same. */
  Hello,
  /** Words: address, longest message, and for each priority the lowest that shares its queue. Bytes: the name. */
  Announce,
  /** Words: sender, receiver, priority. Bytes: the message. */
  Message,
  /** Words: receiver, priority, and how many more messages it may be sent. */
  Credit,
  /** Words: the endpoint. Bytes: as words, the receivers that have more from it to come. Repeated until there are none. */
  Gone,
}

const WORDS = [2, 10, 3, 3, 1];
const LONGEST_HELLO = 64;
const LONGEST_FRAME = 2 ** 24 + 64;

export interface Frame {
  type: FrameType;
  words: number[];
  bytes: Buffer;
}

export function nonsense(reason: string): RingwayError {
  return new RingwayError("ERR_PROTOCOL", "bus link", `the peer was disconnected, since it sent ${reason}`);
}

/** Collects frames, to be written together. */
export class FrameWriter {
  private buffer = Buffer.allocUnsafe(0);
  private length = 0;

  /** Returns the place for the frame's `size` bytes. */
  add(type: FrameType, words: readonly number[], size = 0): Buffer {
    const end = this.length + 5 + 4 * words.length + size;
    if (end > this.buffer.length)
      this.buffer = Buffer.concat([this.buffer.subarray(0, this.length)], Math.max(2 * end, 1024));
    const { buffer } = this;
    let at = buffer.writeUInt8(type, buffer.writeUInt32LE(end - this.length - 4, this.length));
    for (const word of words) at = buffer.writeInt32LE(word, at);
    this.length = end;
    return buffer.subarray(at, end);
  }

  take(): Buffer | undefined {
    if (this.length === 0) return undefined;
    const frames = this.buffer.subarray(0, this.length);
    this.buffer = this.buffer.subarray(this.length);
    this.length = 0;
    return frames;
  }
}

/** Cuts a stream into frames. It holds at most twice what has really come, whatever a length claims. */
export class FrameReader {
  /** Starts with the `held` bytes of a frame that is not whole yet. Frames given out are never written over. */
  private pending: Buffer = Buffer.alloc(0);
  private held = 0;
  private needed = 4;
  private longest = LONGEST_HELLO;

  *read(chunk: Buffer): Generator<Frame> {
    if (this.held === 0) this.pending = chunk;
    else this.append(chunk);
    if ((this.held += chunk.length) < this.needed) return;
    let rest = this.pending.subarray(0, this.held);
    for (this.needed = 4; rest.length >= 4; this.needed = 4) {
      const length = rest.readUInt32LE(0);
      if (length < 1 || length > this.longest) throw nonsense(`a frame of ${length} bytes`);
      if (rest.length < (this.needed = 4 + length)) break;
      this.longest = LONGEST_FRAME;
      yield parse(rest.subarray(4, this.needed));
      rest = rest.subarray(this.needed);
    }
    this.pending = rest;
    this.held = rest.length;
  }

  private append(chunk: Buffer): void {
    const total = this.held + chunk.length;
    if (total > this.pending.length)
      this.pending = Buffer.concat(
        [this.pending.subarray(0, this.held)],
        Math.max(total, Math.min(2 * total, this.needed)),
      );
    chunk.copy(this.pending, this.held);
  }
}

function parse(frame: Buffer): Frame {
  const type = frame[0];
  const count = WORDS[type];
  if (!(frame.length > 4 * count)) throw nonsense(`a frame of type ${type} and ${frame.length} bytes`);
  const words: number[] = [];
  for (let i = 0; i < count; i++) words.push(frame.readInt32LE(1 + 4 * i));
  return { type, words, bytes: frame.subarray(1 + 4 * count) };
}
