// Reading captures from one input: a file's records, and any padding and further files that follow them.
import { Annex, EventHeader } from "../../kernel/index.js";
import { extendOptions, MOST_OPTION_BYTES, openAnnex, Option } from "../../packet/index.js";
import type { PacketHandle, PacketPool } from "../../pool/index.js";
import { type Burst, BurstLocator } from "../../shm/index.js";
import type { Warn } from "../driver.js";
import { OptionCopier } from "./blocks.js";
import { countZeros, FILE_START, formatAt, startsFile } from "./boundaries.js";
import { BlockType, MAX_FRAME, Pcap } from "./format.js";
import type { Input } from "./input.js";
import type { Journal } from "./journal.js";
import { swapLinkHeader } from "./link-order.js";
import { PcapRecords } from "./pcap-reader.js";
import { PcapngRecords } from "./pcapng-reader.js";
import { CaptureReader, MOST_OTHER_RECORDS } from "./reader.js";
import { Found, type Records, RESUMING_BYTES, Step } from "./records.js";

const PADDING = "bytes of zeros that are no packets, and were skipped";
/** A record may itself start with so many zeros, so the last of a run stay in the window. */
const LEADING_ZEROS = 11;
const DROPS_OPTION_SIZE = 12;
const USUAL_FRAME = 2048;

export class FileReader extends CaptureReader {
  /** The packet that `find` has come to. */
  readonly found = new Found();
  /** Where the first and the last record that `walk` has passed and that describe later ones start; -1 for none. */
  firstDescribing = -1;
  lastDescribing = -1;
  /** No record that starts here or later is read. */
  limit = Infinity;
  /** While it is set, records are passed that will be read again, and so nothing is counted. */
  isWalking = false;
  /** Whether nothing will read a packet beyond its transport header, so that the rest need not be copied. */
  headersOnly = false;
  /** The parser of the current file; none at a file's start. */
  private records: Records | undefined;
  private firstLinkType: number | undefined;
  private isInZeros = false;
  private readonly copier = new OptionCopier();
  private readonly bursts = new BurstLocator(this.input.arena.bytes.buffer);

  /** `input` must start with the magic number of pcap or pcapng. */
  constructor(
    input: Input,
    pool: PacketPool,
    readonly journal: Journal,
    private readonly warn: Warn,
  ) {
    super(input, pool);
  }

  get linkType(): number | undefined {
    return (this.firstLinkType ??= this.records?.linkType);
  }

  /** Reads what is at hand before the first packet, to learn the link type and to refuse a bad start. */
  readPreamble(): void {
    for (let count = 0; count < MOST_OTHER_RECORDS && this.find() === Step.Again; count++);
    this.firstLinkType = this.linkType;
  }

  /** Comes to the next packet, or takes a step towards it. The result is `Packet`, `Again` or `Waiting`. */
  find(): Step {
    if (this.isInZeros) return this.passZeros();
    if (!this.records) return this.beginFile();
    const step = this.records.find(this.found);
    if (step === Step.Zeros) this.isInZeros = true;
    else if (step === Step.Joined) this.records = undefined;
    else return step;
    return Step.Again;
  }

  /** Makes a packet of what `find` has come to, passes it, and returns its handle; 0 if the pool is exhausted. */
  make(): number {
    const { found, input } = this;
    const { view, words, doubles, addressMask } = input.arena;
    const handle = this.pool.alloc(found.length);
    if (handle === undefined) return Step.Waiting;
    const event = handle & addressMask;
    const frame = input.at + found.frameAt;
    if (!this.records!.littleEndian) swapLinkHeader(view, frame, frame + found.length, found.linkType);
    this.fillPacket(event, frame, found.length, found.wireLength, found.interfaceId, found.linkType);
    doubles[(event + EventHeader.Seconds) >> 3] = found.seconds;
    words[(event + EventHeader.Nanoseconds) >> 2] = found.nanoseconds;
    if (found.origin !== 0 || this.optionsLength > 0) this.annotate(event);
    if (found.oddTime !== undefined) this.warn(found.oddTime, 1);
    input.at += found.size;
    return handle;
  }

  checkEnd(): void {
    const { input } = this;
    if (input.failure || input.available > 0 || this.records?.isSkipping) throw input.truncated();
  }

  override isAtLimit(): boolean {
    return this.input.offset >= this.limit && !this.isInZeros && this.records?.isSkipping !== true;
  }

  /**
   * Goes through the records up to `limit` with every check that reading them makes, and makes no packet. False if
   * the file ends or is damaged before that. The input must be one that never has to wait.
   */
  walk(): boolean {
    const { input, found, pool } = this;
    this.isWalking = true;
    this.firstDescribing = -1;
    try {
      while (!this.isAtLimit()) {
        if (this.records instanceof PcapRecords && !this.isInZeros)
          this.records.passMany(Math.min(MAX_FRAME, pool.parameters.maxLen), this.limitAddress());
        const step = this.isAtLimit() ? Step.Again : this.find();
        if (step === Step.Waiting) return false;
        if (step === Step.Again) continue;
        pool.checkLength(found.length);
        input.at += found.size;
      }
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
    const { records } = this;
    const rewinds = [records?.remember(), this.journal.remember()];
    return () => {
      this.records = records;
      this.isInZeros = false;
      for (const rewind of rewinds) rewind?.();
    };
  }

  protected override readMany(into: Burst<PacketHandle>, start: number, end: number): number {
    const list = this.bursts.locate(into);
    if (list === 0 || !(this.records instanceof PcapRecords) || this.isInZeros) return 0;
    const { records, input, pool } = this;
    // The window is filled here, so that the record across its end does not have to go the slow way.
    const whole = Pcap.RecordHeader + USUAL_FRAME;
    let at = start;
    do at += records.readMany(pool, list + 4 * at, end - at, this.limitAddress(), this.headersOnly);
    while (at < end && input.available < whole && !this.isAtLimit() && input.has(whole));
    return at - start;
  }

  protected readPacket(): number {
    const step = this.find();
    return step === Step.Packet ? this.make() : step;
  }

  private get optionsLength(): number {
    const { optionsAt, size } = this.found;
    return optionsAt === 0 ? 0 : size - 4 - optionsAt;
  }

  private limitAddress(): number {
    const { input } = this;
    return (input.at + Math.min(input.available, this.limit - input.offset)) | 0;
  }

  private readonly noteDescribing = (): void => {
    this.lastDescribing = this.input.offset;
    if (this.firstDescribing < 0) this.firstDescribing = this.lastDescribing;
  };

  private beginFile(): Step {
    const { input, journal } = this;
    if (!input.has(Pcap.FileHeader)) return Step.Waiting;
    this.noteDescribing();
    this.records =
      formatAt(input) === "pcap"
        ? new PcapRecords(input, journal)
        : new PcapngRecords(input, journal, this.noteDescribing);
    this.firstLinkType ??= this.records.linkType;
    return Step.Again;
  }

  /** Zeros may end the input, or lie before another file, or be a hole after which this file's records go on. */
  private passZeros(): Step {
    const { input } = this;
    if (!input.settles(LEADING_ZEROS + Math.max(FILE_START, RESUMING_BYTES))) return Step.Waiting;
    const zeros = countZeros(input, 0, input.available);
    let count = zeros;
    if (zeros === input.available && input.ended) {
      this.isInZeros = false;
    } else if (zeros > LEADING_ZEROS) {
      count = zeros - LEADING_ZEROS;
    } else if (startsFile(input, zeros)) {
      this.records = undefined;
      this.isInZeros = false;
    } else {
      if (input.available < zeros + RESUMING_BYTES) throw input.truncated();
      count = this.findResumption(zeros);
      this.isInZeros = false;
    }
    input.at += count;
    if (!this.isWalking && count > 0) this.warn(PADDING, count);
    return Step.Again;
  }

  /** Where a record starts, among the last zeros or right after them. Read from a wrong place, its length is 256 times too great. */
  private findResumption(zeros: number): number {
    const lengths = Array.from({ length: zeros + 1 }, (_, place) => this.records!.usualLengthAt(place));
    const least = Math.min(...lengths);
    if (least === Infinity) throw this.input.damaged("zeros are followed by something that is no record");
    return lengths.lastIndexOf(least);
  }

  /** Gives a new packet its interface and its options. */
  private annotate(event: number): void {
    const { found, input, journal, copier, optionsLength } = this;
    const { arena } = input;
    const annex = openAnnex(arena, event);
    if (annex === 0) return journal.omit(1);
    if (found.origin !== 0) journal.attach(annex, found.origin);
    if (optionsLength === 0 && found.drops <= 0) return;
    const room = optionsLength + DROPS_OPTION_SIZE;
    const to = room > MOST_OPTION_BYTES ? 0 : extendOptions(arena, event, annex, room);
    if (to === 0) return journal.omit(1);
    const start = input.at + found.optionsAt;
    copier.omitted = 0;
    let length = copier.copy(
      BlockType.EnhancedPacket,
      arena.view,
      start,
      start + optionsLength,
      this.records!.littleEndian,
      to,
    );
    if (found.drops > 0) {
      arena.view.setInt32(to + length, Option.PacketDrops | (8 << 16), true);
      arena.view.setBigInt64(to + length + 4, BigInt(found.drops), true);
      length += DROPS_OPTION_SIZE;
    }
    arena.words[(annex + Annex.OptionsLength) >> 2] = length;
    if (copier.omitted > 0) journal.omit(copier.omitted);
  }
}
