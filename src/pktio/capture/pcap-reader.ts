import { EventHeader } from "../../kernel/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import { type Burst, BurstLocator } from "../../shm/index.js";
import { MAX_FRAME, Pcap } from "./format.js";
import type { Input } from "./input.js";
import { Blocked, CaptureReader } from "./reader.js";

const MAGICS: number[] = [Pcap.MicrosecondMagic, Pcap.NanosecondMagic, Pcap.ExtendedMagic];

export function isPcap({ arena: { view }, at }: Input): boolean {
  return MAGICS.includes(view.getUint32(at)) || MAGICS.includes(view.getUint32(at, true));
}

export class PcapReader extends CaptureReader {
  declare linkType: number;
  private readonly littleEndian: boolean;
  private readonly ticksPerSecond: number;
  private readonly nanosecondsPerTick: number;
  private readonly headerSize: number;
  /** Where a record has its captured length. Before version 2.3, the wire length came first. */
  private readonly lengthAt: number;

  private readonly bursts = new BurstLocator(this.input.arena.bytes.buffer);

  /** `input` must hold the file's header. */
  constructor(input: Input, pool: PacketPool) {
    super(input, pool);
    const { view } = input.arena;
    this.littleEndian = MAGICS.includes(view.getUint32(input.at, true));
    const magic = view.getUint32(input.at, this.littleEndian);
    const version = view.getUint16(input.at + 4, this.littleEndian);
    if (version !== 2) throw input.damaged(`its pcap version is ${version}, and only 2 exists`);
    this.nanosecondsPerTick = magic === Pcap.NanosecondMagic ? 1 : 1000;
    this.ticksPerSecond = magic === Pcap.NanosecondMagic ? 1_000_000_000 : 1_000_000;
    this.headerSize = Pcap.RecordHeader + (magic === Pcap.ExtendedMagic ? 8 : 0);
    // The upper half describes a frame check sequence.
    this.linkType = view.getUint32(input.at + 20, this.littleEndian) & 0xffff;
    this.lengthAt = view.getUint16(input.at + 6, this.littleEndian) < 3 ? 12 : 8;
    input.at += Pcap.FileHeader;
    // A bad first record is refused before a pipeline opens its sinks.
    if (input.available >= this.headerSize)
      this.checkLengths(view.getInt32(input.at + this.lengthAt, this.littleEndian), 0);
  }

  protected override readMany(into: Burst<PacketHandle>, start: number, end: number): number {
    const { input, pool } = this;
    const { kernel, words, scratch } = input.arena;
    const list = this.bursts.locate(into);
    if (list === 0 || !this.littleEndian || this.headerSize !== Pcap.RecordHeader || this.lengthAt !== 8)
      return 0;
    pool.checkAlive();
    const held = input.at + input.available;
    const limit = Math.min(held, input.at + this.limit - input.offset) | 0;
    const longest = Math.min(pool.plainLength, MAX_FRAME);
    const count = kernel.pcapRead(
      input.at,
      limit,
      held,
      list + 4 * start,
      end - start,
      pool.slabs[0],
      longest,
      this.linkType,
      this.nanosecondsPerTick,
    );
    input.at = words[scratch >> 2];
    return count;
  }

  /** The other copies wait for a walk, so the whole and sound records at hand are passed in a loop that does nothing else. */
  protected override passRecords(): number {
    const { input, littleEndian, headerSize, lengthAt } = this;
    const { view } = input.arena;
    const end = input.at + input.available;
    const limit = Math.min(end - headerSize, input.at + this.limit - input.offset) | 0;
    const longest = Math.min(MAX_FRAME, this.pool.parameters.maxLen);
    const first = input.at;
    let at = first;
    while (at < limit) {
      const length = view.getInt32(at + lengthAt, littleEndian);
      const stride = headerSize + (length & 0xfffff);
      if (length >>> 0 > longest) break;
      // Through records of one length, the next place is known without waiting for a load.
      const runEnd = Math.min(limit, end - stride + 1);
      const runStart = at;
      while (
        at < runEnd &&
        view.getInt32(at + lengthAt, littleEndian) === length &&
        view.getInt32(at + 20 - lengthAt, littleEndian) >= 0
      )
        at += stride;
      if (at === runStart) break;
    }
    input.at = at;
    return at > first ? Blocked.Again : this.readPacket();
  }

  protected readPacket(): number {
    const { input, littleEndian, headerSize, ticksPerSecond } = this;
    const { view, words, doubles, addressMask } = input.arena;
    if (!input.has(headerSize)) return Blocked.Waiting;
    const length = view.getInt32(input.at + this.lengthAt, littleEndian);
    const wireLength = view.getInt32(input.at + 20 - this.lengthAt, littleEndian);
    this.checkLengths(length, wireLength);
    if (!input.has(headerSize + length)) return Blocked.Waiting;
    const { at } = input;
    const handle = this.newPacket(at + headerSize, length, wireLength, 0, this.linkType);
    if (handle === Blocked.Waiting) return handle;
    let seconds = view.getUint32(at, littleEndian);
    let ticks = view.getUint32(at + 4, littleEndian);
    if (ticks >= ticksPerSecond) {
      seconds += Math.floor(ticks / ticksPerSecond);
      ticks %= ticksPerSecond;
    }
    doubles[((handle & addressMask) + EventHeader.Seconds) >> 3] = seconds;
    words[((handle & addressMask) + EventHeader.Nanoseconds) >> 2] = ticks * this.nanosecondsPerTick;
    input.at = at + headerSize + length;
    return handle;
  }
}
