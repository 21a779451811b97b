import { Draw, EventHeader, Generated, Lcg, Plain, Traffic } from "../kernel/index.js";
import { LinkType, Packet, transfer } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import {
  type Burst,
  BurstLocator,
  checkChoice,
  checkInteger,
  copyItems,
  invalidArgument,
  realTime,
} from "../shm/index.js";
import { definePort, END_OF_INPUT, type PortDefinition, type PortDriver, type PortShare } from "./driver.js";

interface TrafficOptions {
  count: number;
  seconds: number;
  size: number;
  flows: number;
  seed: number;
}

const DEFAULTS: TrafficOptions = { count: Infinity, seconds: Infinity, size: 64, flows: 16, seed: 1 };

const MAX_SIZE = 65535 + Plain.L3;
const SERVER_PORTS = [53, 123, 443, 4789];
const BURSTS_PER_CLOCK_READ = 16;
/** Copies of a chain take turns at making this many packets, unless each has flows of its own. */
const BLOCK = 256;

/** `gen:count=N,seconds=S,size=B,flows=F,seed=K` makes UDP over IPv4 over Ethernet, as fast as it is taken. */
export function generatorPort(port: string, rest: string): PortDefinition {
  const traffic = { ...DEFAULTS };
  for (const option of rest === "" ? [] : rest.split(",")) {
    const [key, text = ""] = option.split(/=(.*)/s);
    const name = checkChoice(
      port,
      "an option",
      key as keyof TrafficOptions,
      Object.keys(DEFAULTS) as (keyof TrafficOptions)[],
    );
    if (!/^\d+(\.\d+)?(e\d+)?$/.test(text) || Number(text) === Infinity)
      throw invalidArgument(port, name, "a number", text);
    traffic[name] = Number(text);
  }
  if (traffic.count !== Infinity) checkInteger(port, "count", traffic.count, 0, Number.MAX_SAFE_INTEGER);
  checkInteger(port, "size", traffic.size, Generated.Padding, MAX_SIZE);
  checkInteger(port, "flows", traffic.flows, 1, 2 ** 24);
  checkInteger(port, "seed", traffic.seed, 0, 2 ** 32 - 1);
  return definePort(({ pool, share }) => new Generator(pool, traffic, share), {
    sharesThread: true,
    splits: "flow",
  });
}

/** The multiplier and increment that take the generator of flows `steps` steps at once. */
function leapOf(steps: number): [number, number] {
  let [multiplier, increment] = [1, 0];
  for (let i = 0; i < steps; i++) {
    multiplier = Math.imul(multiplier, Lcg.Multiplier);
    increment = (Math.imul(increment, Lcg.Multiplier) + Lcg.Increment) | 0;
  }
  return [multiplier, increment];
}

/**
 * Packet n is stamped n microseconds after 1970, and its payload is n in 64 bits, then zeros. Its flow is drawn at
 * random. A generator that is one of several makes only its share of those packets, and skips the others.
 */
class Generator implements PortDriver {
  readonly linkType = LinkType.Ethernet;
  private readonly packet: Packet;
  /** The address of its `Traffic`. */
  private readonly state: number;
  private readonly burst: Burst<PacketHandle>;
  /** The draws from `at` to `end` have no packets yet. */
  private at = 0;
  private end = 0;
  /** The number of the next packet to be drawn, and that of the first beyond this generator's turn. */
  private next = 0;
  private turnEnd = Infinity;
  /** How many packets the others make between two of its turns, and the leap over those. */
  private readonly gap: number = 0;
  private readonly leap: [number, number] = [1, 0];
  private readonly targets: BurstLocator;
  private bursts = 0;
  private deadline = NaN;

  constructor(
    private readonly pool: PacketPool,
    private readonly traffic: TrafficOptions,
    { index, count, byFlow }: PortShare = { index: 0, count: 1, byFlow: false },
  ) {
    const { arena } = pool;
    this.packet = new Packet(arena);
    this.targets = new BurstLocator(arena.bytes.buffer);
    this.burst = arena.borrowBurst(Traffic.MostDraws);
    this.state = arena.heap.allocate("gen:", Traffic.Draws + Traffic.MostDraws * Draw.Size);
    const flowAt = (copy: number): number => Math.floor((traffic.flows * copy) / count);
    const [firstFlow, endFlow] = byFlow ? [flowAt(index), flowAt(index + 1)] : [0, traffic.flows];
    this.set(Traffic.Size, traffic.size);
    this.set(Traffic.Flows, traffic.flows);
    this.set(Traffic.FirstFlow, firstFlow);
    this.set(Traffic.OwnFlows, endFlow - firstFlow);
    this.set(Traffic.Random, traffic.seed);
    this.writeTemplate();
    if (firstFlow === endFlow) this.next = Infinity;
    if (byFlow || count === 1) return;
    this.gap = (count - 1) * BLOCK;
    this.leap = leapOf(this.gap);
    this.skip(index * BLOCK, leapOf(index * BLOCK));
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    const { pool, traffic, burst } = this;
    if (this.isOutOfTime()) return END_OF_INPUT;
    let filled = start;
    while (filled < end && (this.at < this.end || this.draw(end - filled))) {
      const wanted = Math.min(end - filled, this.end - this.at);
      const count = pool.allocBurst(traffic.size, burst, 0, wanted);
      this.write(count);
      const address = this.targets.locate(into);
      if (address !== 0) pool.arena.kernel.copyWords(address + 4 * filled, burst.byteOffset, count);
      else copyItems(into, filled, burst, 0, count);
      filled += count;
      if (count < wanted) return filled - start;
    }
    return filled === start && this.next >= traffic.count ? END_OF_INPUT : filled - start;
  }

  close(): void {
    this.pool.arena.returnBurst(this.burst);
    this.pool.arena.heap.release(this.state);
  }

  private get(field: Traffic): number {
    return this.pool.arena.words[(this.state + field) >> 2];
  }

  private set(field: Traffic, value: number): void {
    this.pool.arena.words[(this.state + field) >> 2] = value;
  }

  private writeTemplate(): void {
    const { view } = this.pool.arena;
    const { size } = this.traffic;
    const frame = this.state + Traffic.Template;
    // From 02:00:00:00:00:01 to 02:00:00:00:00:02; "don't fragment", a TTL of 64 and UDP; from 10.0.0.0 to
    // 198.18.0.1, in a range that is set aside for benchmarks.
    const ethernet = [0x0200, 0, 2, 0x0200, 0, 1, 0x0800];
    const ip = [0x4500, size - Plain.L3, 0, 0x4000, 0x4011, 0, 0x0a00, 0, 0xc612, 1];
    const udp = [0, 0, size - Plain.L4, 0];
    [...ethernet, ...ip, ...udp].forEach((word, i) => view.setUint16(frame + 2 * i, word));
    this.set(
      Traffic.FixedSum,
      ip.reduce((sum, _, i) => sum + view.getUint16(frame + Plain.L3 + 2 * i, true), 0),
    );
    SERVER_PORTS.forEach((port, i) => view.setUint16(this.state + Traffic.ServerPorts + 2 * i, port));
  }

  private isOutOfTime(): boolean {
    if (this.traffic.seconds === Infinity || this.bursts++ % BURSTS_PER_CLOCK_READ !== 0) return false;
    const now = realTime.nowMs();
    if (Number.isNaN(this.deadline)) this.deadline = now + 1000 * this.traffic.seconds;
    return now >= this.deadline;
  }

  /** Passes over the packets of the other generators, to this one's next turn. */
  private skip(packets: number, leap: [number, number]): void {
    this.set(Traffic.Random, Math.imul(this.get(Traffic.Random), leap[0]) + leap[1]);
    this.next += packets;
    this.turnEnd = this.next + BLOCK;
  }

  /** Chooses the flows of up to `wanted` more packets. False if it found none. */
  private draw(wanted: number): boolean {
    const { kernel, doubles, view } = this.pool.arena;
    if (this.next === this.turnEnd) this.skip(this.gap, this.leap);
    if (this.next >= this.traffic.count) return false;
    const { next } = this;
    const endOfSecond = 1e6 * Math.floor(next / 1e6 + 1);
    const endOfWord = 2 ** 32 * Math.floor(next / 2 ** 32 + 1);
    const most = (Math.min(this.traffic.count, this.turnEnd, endOfSecond, endOfWord) - next) | 0;
    doubles[(this.state + Traffic.Seconds) >> 3] = endOfSecond / 1e6 - 1;
    this.set(Traffic.Microseconds, (next - endOfSecond + 1e6) | 0);
    this.set(Traffic.Sequence, next | 0);
    view.setInt32(this.state + Traffic.Template + Generated.Sequence, next / 2 ** 32);
    this.at = 0;
    this.end = kernel.trafficDraw(this.state, Math.min(wanted, Traffic.MostDraws), most);
    this.next += this.get(Traffic.Drawn);
    return this.end > 0;
  }

  /** Makes the first `count` packets of `burst` those of the next draws. */
  private write(count: number): void {
    const { burst, state, at } = this;
    const { kernel, words, addressMask } = this.pool.arena;
    // All have one length, so either all are in one piece or none is.
    const { size } = this.traffic;
    if (
      count > 0 &&
      size >= Generated.Written &&
      words[((burst[0] & addressMask) + EventHeader.Next) >> 2] === 0
    ) {
      kernel.trafficWrite(state, at, burst.byteOffset, count, 0);
    } else {
      for (let i = 0; i < count; i++) {
        kernel.trafficWrite(state, at + i, burst.byteOffset + 4 * i, 1, 1);
        this.packet.bind(burst[i]).fill(0);
        transfer(
          this.pool.arena,
          this.packet.event(),
          0,
          Math.min(size, Generated.Written),
          state + Traffic.Spare,
          true,
        );
      }
    }
    this.at = at + count;
  }
}
