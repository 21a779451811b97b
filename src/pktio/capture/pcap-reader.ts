import { PcapRecord } from "../../kernel/index.js";
import { LinkType, Option } from "../../packet/index.js";
import type { PacketPool } from "../../pool/index.js";
import { optionOf } from "./blocks.js";
import { countZeros, endsInZeros, FILE_START, PCAP_MAGICS, startsFile } from "./boundaries.js";
import { BlockType, MAX_FRAME, Pcap } from "./format.js";
import type { Input } from "./input.js";
import type { Journal } from "./journal.js";
import { checkLengths, type Found, type Records, Step } from "./records.js";

const ODD_FRACTION = "timestamps whose fraction of a second is out of range";
/** Ringway writes an empty packet that has no time as a record of zeros. So many in a row are not taken for padding. */
const MOST_EMPTY_RECORDS = 8;

export class PcapRecords implements Records {
  readonly linkType: number;
  readonly littleEndian: boolean;
  readonly isSkipping = false;
  private readonly ticksPerSecond: number;
  private readonly nanosecondsPerTick: number;
  private readonly headerSize: number;
  /** Where a record has its captured length. Before version 2.3, the wire length came first. */
  private readonly lengthAt: number;
  /** Whether the file's header is the one that Ringway writes by default. */
  private readonly mayBeOurs: boolean;
  private readonly isUsualLayout: boolean;
  /** An `Entry` for the length of the frame check sequence, if the file gives one. */
  private readonly origin: number = 0;

  /** `input` must hold the file's header. */
  constructor(
    private readonly input: Input,
    journal: Journal,
  ) {
    const { view } = input.arena;
    this.littleEndian = PCAP_MAGICS.includes(view.getUint32(input.at, true));
    const word = (place: number): number => view.getUint32(input.at + place, this.littleEndian);
    const magic = word(0);
    const version = view.getUint16(input.at + 4, this.littleEndian);
    if (version !== 2) throw input.damaged(`its pcap version is ${version}, and only 2 exists`);
    this.nanosecondsPerTick = magic === Pcap.NanosecondMagic ? 1 : 1000;
    this.ticksPerSecond = magic === Pcap.NanosecondMagic ? 1_000_000_000 : 1_000_000;
    this.headerSize = Pcap.RecordHeader + (magic === Pcap.ExtendedMagic ? 8 : 0);
    this.linkType = word(20) & 0xffff;
    this.lengthAt = view.getUint16(input.at + 6, this.littleEndian) < 3 ? 12 : 8;
    this.isUsualLayout = this.littleEndian && this.headerSize === Pcap.RecordHeader && this.lengthAt === 8;
    this.mayBeOurs = this.isUsualLayout && magic === Pcap.NanosecondMagic && word(16) === MAX_FRAME;
    if (word(20) & Pcap.HasFcsLength) {
      const bytes = 2 * (word(20) >>> Pcap.FcsShift);
      const body = optionOf(Option.InterfaceFcsLength, Uint8Array.of(bytes < 8 ? bytes : 8 * bytes));
      this.origin = journal.entryAt(input.offset, () => ({
        type: BlockType.Interface,
        linkType: this.linkType,
        body,
      }));
    }
    input.at += Pcap.FileHeader;
  }

  /** Has the kernel make up to `most` packets of the usual records that start before the address `limit`. Returns how many. */
  readMany(pool: PacketPool, list: number, most: number, limit: number, headersOnly: boolean): number {
    const { input } = this;
    const { kernel, words, scratch } = input.arena;
    if (!this.isUsualLayout || this.origin !== 0) return 0;
    pool.checkAlive();
    const longest = Math.min(pool.plainLength, MAX_FRAME);
    const count = kernel.pcapRead(
      input.at,
      limit,
      input.at + input.available,
      list,
      most,
      pool.slabs[0],
      longest,
      this.linkType,
      this.nanosecondsPerTick,
      headersOnly && this.linkType === LinkType.Ethernet ? 1 : 0,
    );
    input.at = words[scratch >> 2];
    return count;
  }

  /** As `readMany`, and makes no packets. */
  passMany(longest: number, limit: number): void {
    const { input } = this;
    if (!this.isUsualLayout) return;
    input.at = input.arena.kernel.pcapPass(
      input.at,
      limit,
      input.at + input.available,
      longest,
      this.nanosecondsPerTick,
    );
  }

  find(found: Found): Step {
    const { input, headerSize } = this;
    if (!input.has(headerSize)) return endsInZeros(input) ? Step.Zeros : Step.Waiting;
    const length = this.word(this.lengthAt);
    const wireLength = this.word(20 - this.lengthAt);
    if (!this.isUsual(0)) {
      const step = length === 0 && wireLength === 0 ? this.examineEmpty() : this.examine();
      if (step !== Step.Packet) return step;
      checkLengths(input, length, wireLength, this.linkType);
    }
    if (!input.has(headerSize + length)) return Step.Waiting;
    found.size = headerSize + length;
    found.frameAt = headerSize;
    found.length = length;
    found.wireLength = wireLength;
    found.linkType = this.linkType;
    found.origin = this.origin;
    found.interfaceId = found.optionsAt = 0;
    found.drops = -1;
    this.readTime(found);
    return Step.Packet;
  }

  usualLengthAt(place: number): number {
    return this.isUsual(place) ? this.word(place + this.lengthAt) : Infinity;
  }

  /** The twin of `isUsual` in kernel/assembly/pcap.ts. No file's header passes it, even behind a few zeros. */
  private isUsual(place: number): boolean {
    const length = this.word(place + this.lengthAt);
    const wireLength = this.word(place + 20 - this.lengthAt);
    return (
      length > 0 &&
      length <= MAX_FRAME &&
      wireLength >= length &&
      wireLength <= PcapRecord.LongestUsual &&
      this.word(place + PcapRecord.Ticks) >>> 0 < this.ticksPerSecond
    );
  }

  remember(): () => void {
    return () => {};
  }

  private word(place: number): number {
    return this.input.arena.view.getInt32(this.input.at + place, this.littleEndian);
  }

  /** The fraction is signed, as libpcap has it: a driver that corrects a timestamp may leave it just below 0. */
  private readTime(found: Found): void {
    const { ticksPerSecond } = this;
    const ticks = this.word(PcapRecord.Ticks);
    found.seconds = this.word(PcapRecord.Seconds) >>> 0;
    found.oddTime = undefined;
    if (ticks >= 0 && ticks < ticksPerSecond) {
      found.nanoseconds = ticks * this.nanosecondsPerTick;
      return;
    }
    const carried = Math.floor(ticks / ticksPerSecond);
    found.oddTime = ODD_FRACTION;
    found.seconds += carried;
    found.nanoseconds = ((ticks - carried * ticksPerSecond) * this.nanosecondsPerTick) | 0;
    if (found.seconds < 0) found.seconds = found.nanoseconds = 0;
  }

  /** What an unusual record is: perhaps the header of another file, with or without a few zeros before it. */
  private examine(): Step {
    const { input } = this;
    const zeros = countZeros(input, 0, this.headerSize);
    if (!input.settles(zeros + FILE_START)) return Step.Waiting;
    if (!startsFile(input, zeros)) return Step.Packet;
    return zeros > 0 ? Step.Zeros : Step.Joined;
  }

  /**
   * A record with no length is an empty packet, or the start of the zeros that a crash has left, which may have begun
   * after its time. It is a packet if the zeros are few, and either more records follow or Ringway could have written them.
   */
  private examineEmpty(): Step {
    const { input, headerSize } = this;
    const most = headerSize * (this.mayBeOurs ? MOST_EMPTY_RECORDS : 1);
    if (!input.settles(2 * headerSize + most + FILE_START)) return Step.Waiting;
    const isAllZero = countZeros(input, 0, headerSize) === headerSize;
    if (!isAllZero && this.examine() !== Step.Packet) return this.examine();
    const start = isAllZero ? 0 : headerSize;
    const zeros = countZeros(input, start, most + headerSize);
    const isLast = start + zeros === input.available || startsFile(input, start + zeros);
    const isFew = zeros < (isLast && !this.mayBeOurs ? headerSize : most + headerSize);
    if (isFew && !(isLast && isAllZero && zeros % headerSize !== 0)) return Step.Packet;
    input.at += start;
    return Step.Zeros;
  }
}
