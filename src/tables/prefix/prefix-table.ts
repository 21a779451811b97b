import { BlockKind, PrefixHeader, ThreadEntry, Trie } from "../../kernel/index.js";
import { FLOW_KEY_WORDS, Key, type Packet } from "../../packet/index.js";
import {
  type Arena,
  BurstLocator,
  checkChoice,
  checkInteger,
  checkOptions,
  checkSlice,
  copyItems,
  invalidArgument,
  type Located,
  NamedObject,
  onRepair,
} from "../../shm/index.js";
import { Editor } from "./editor.js";
import { listPrefixes } from "./listing.js";
import { formatPrefix, parseIp, parsePrefix } from "./prefix.js";

/** The settings of `PrefixTable.create`. */
export interface PrefixTableOptions {
  /** The table's share of the arena: 32 MiB by default, and at least 1 MiB. Only what gets used takes up RAM. */
  bytes?: number;
}

const MiB = 2 ** 20;
const ENDS = ["dst", "src"] as const;

onRepair((arena) => {
  for (const table of arena.heap.all(BlockKind.PrefixTable)) new Editor(arena, table).repair();
});

/**
 * Maps IPv4 and IPv6 addresses to the value of the longest prefix that covers them. Any thread may look up, with no
 * lock, while another adds and deletes. Values are integers from 0 to 2^31 - 1, and a look-up gives -1 for none.
 */
export class PrefixTable extends NamedObject {
  private readonly editor: Editor;
  private readonly addressLocator: BurstLocator;
  private readonly valueLocator: BurstLocator;
  private readonly key = new Int32Array(FLOW_KEY_WORDS);
  /** For `lookupPackets`: the IPv4 addresses of a burst, the indexes of their packets, and their values. */
  private gathered = new Int32Array(0);
  private origins = new Int32Array(0);
  private found = new Int32Array(0);

  private constructor(arena: Arena, located: Located) {
    super(arena, located);
    this.editor = new Editor(arena, this.address);
    this.addressLocator = new BurstLocator(arena.bytes.buffer);
    this.valueLocator = new BurstLocator(arena.bytes.buffer);
  }

  /** Makes an empty table under a name that is new to the arena. */
  static create(arena: Arena, name: string, options: PrefixTableOptions = {}): PrefixTable {
    checkOptions(name, options, ["bytes"]);
    const bytes = checkInteger(name, "bytes", options.bytes ?? 32 * MiB, MiB, 2047 * MiB);
    const format = (address: number): void => new Editor(arena, address).format(bytes);
    return new PrefixTable(arena, arena.directory.create(BlockKind.PrefixTable, name, bytes, format));
  }

  /** Finds a table that any thread has created, or throws `ERR_NOT_FOUND`. */
  static open(arena: Arena, name: string): PrefixTable {
    return new PrefixTable(arena, arena.directory.open(BlockKind.PrefixTable, name));
  }

  /** How many prefixes it has. */
  get size(): number {
    return this.locked(() => this.arena.words[(this.address + PrefixHeader.Count) >> 2]);
  }

  /** Adds a prefix such as `10.0.0.0/8`, or changes its value. False, with nothing changed, if the table is full. */
  add(prefix: string, value: number): boolean {
    const parsed = parsePrefix(this.name, prefix);
    checkInteger(this.name, "value", value, 0, 2 ** 31 - 1);
    return this.locked(() => this.editor.add(parsed, value));
  }

  /** Removes exactly this prefix, whose addresses fall to the next longest. False if it was not there. */
  delete(prefix: string): boolean {
    const parsed = parsePrefix(this.name, prefix);
    return this.locked(() => this.editor.delete(parsed));
  }

  /** Every prefix with its value, as of one moment: IPv4 first, by address, and the shorter first. */
  entries(): [prefix: string, value: number][] {
    const all = this.locked(() => listPrefixes(this.arena, this.address));
    return all.map(([prefix, value]) => [formatPrefix(prefix), value]);
  }

  /** The value for an address: an IPv4 address as a 32-bit integer, an IPv6 address as four, or text, which allocates. */
  lookup(address: number | Int32Array | string): number {
    if (typeof address === "number" && (address === (address | 0) || address === address >>> 0))
      return this.find4(address | 0);
    const words = typeof address === "string" ? parseIp(address) : address;
    if (!(words instanceof Int32Array) || (words.length !== 1 && words.length !== 4))
      throw invalidArgument(
        this.name,
        "an address",
        "IP text, a 32-bit integer, or an Int32Array of four",
        address,
      );
    return words.length === 1 ? this.find4(words[0]) : this.find6(words, 0);
  }

  /** The value for a packet's destination, or its source. It is -1 too if the packet is not IP. */
  lookupPacket(packet: Packet, end: "dst" | "src" = "dst"): number {
    const { key } = this;
    const at = this.placeInKey(end);
    if (!packet.flowKey(key)) return Trie.NoValue;
    return key[Key.Proto] >> 8 === 4 ? this.find4(key[at]) : this.find6(key, at);
  }

  /** As `lookupPacket` for each packet of a burst, into `values`. In a large table this is faster, since cache misses overlap. */
  lookupPackets(
    burst: { readonly length: number; at(index: number): Packet | undefined },
    values: Int32Array,
    end: "dst" | "src" = "dst",
  ): void {
    const { length } = burst;
    checkSlice(this.name, 0, length, values.length);
    if (this.gathered.length < length) this.makeRoomFor(Math.max(length, 256));
    const { key, gathered, origins, found } = this;
    const at = this.placeInKey(end);
    let count = 0;
    for (let i = 0; i < length; i++) {
      const packet = burst.at(i)!;
      if (!packet.owned || !packet.flowKey(key)) values[i] = Trie.NoValue;
      else if (key[Key.Proto] >> 8 === 6) values[i] = this.find6(key, at);
      else {
        gathered[count] = key[at];
        origins[count++] = i;
      }
    }
    this.lookupBurst(gathered, found, count);
    for (let i = 0; i < count; i++) values[origins[i]] = found[i];
  }

  /** Looks up the first `count` addresses, into `values`. An IPv4 address is one word of the array, and an IPv6 address four. */
  lookupBurst(addresses: Int32Array, values: Int32Array, count: number, ipVersion: 4 | 6 = 4): void {
    if (ipVersion !== 4 && ipVersion !== 6)
      throw invalidArgument(this.name, "ipVersion", "4 or 6", ipVersion);
    const words = ipVersion === 4 ? 1 : 4;
    checkSlice(this.name, 0, count, values.length);
    checkSlice(this.name, 0, count * words, addresses.length);
    this.checkAlive();
    const from = this.addressLocator.locate(addresses);
    const to = this.valueLocator.locate(values);
    const areApart = to + 4 * count <= from || from + 4 * words * count <= to;
    if (from !== 0 && to !== 0 && areApart)
      this.arena.kernel.prefixesFind(this.address, from, words, to, count);
    else this.findThroughScratch(addresses, words, values, count);
  }

  private findThroughScratch(addresses: Int32Array, words: number, values: Int32Array, count: number): void {
    const { kernel, scratch, words: memory } = this.arena;
    const most = Math.floor(ThreadEntry.ScratchWords / (words + 1));
    const results = scratch + 4 * words * most;
    for (let done = 0; done < count; done += most) {
      const part = Math.min(most, count - done);
      copyItems(memory, scratch >> 2, addresses, done * words, part * words);
      kernel.prefixesFind(this.address, scratch, words, results, part);
      copyItems(values, done, memory, results >> 2, part);
    }
  }

  private find4(address: number): number {
    this.checkAlive();
    return this.arena.kernel.prefixFind(this.address, PrefixHeader.Root4, address, 0, 0, 0);
  }

  private find6(words: Int32Array, at: number): number {
    this.checkAlive();
    const { kernel } = this.arena;
    return kernel.prefixFind(
      this.address,
      PrefixHeader.Root6,
      words[at],
      words[at + 1],
      words[at + 2],
      words[at + 3],
    );
  }

  private placeInKey(end: "dst" | "src"): number {
    if (end === "dst") return Key.Dst;
    if (end !== "src") checkChoice(this.name, "end", end, ENDS);
    return Key.Src;
  }

  private makeRoomFor(packets: number): void {
    this.gathered = new Int32Array(packets);
    this.origins = new Int32Array(packets);
    this.found = new Int32Array(packets);
  }

  private locked<T>(action: () => T): T {
    return this.arena.heap.lock.hold(() => {
      this.checkAlive();
      return action();
    });
  }
}
