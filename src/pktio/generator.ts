import { EventHeader } from "../kernel/index.js";
import { LinkType, Packet } from "../packet/index.js";
import type { PacketHandle, PacketPool } from "../pool/index.js";
import { type Burst, checkChoice, checkInteger, invalidArgument } from "../shm/index.js";
import { definePort, END_OF_INPUT, type PortDefinition, type PortDriver } from "./driver.js";

interface Traffic {
  count: number;
  seconds: number;
  size: number;
  flows: number;
  seed: number;
}

const DEFAULTS: Traffic = { count: Infinity, seconds: Infinity, size: 64, flows: 16, seed: 1 };

/** Offsets in a frame. */
const enum At {
  Ip = 14,
  Udp = 34,
  Sequence = 42,
  Padding = 50,
}
const MAX_SIZE = 65535 + At.Ip;
const BURSTS_PER_CLOCK_READ = 16;
const SERVER_PORTS = [53, 123, 443, 4789];

/** `gen:count=N,seconds=S,size=B,flows=F,seed=K` makes UDP over IPv4 over Ethernet, as fast as it is taken. */
export function generatorPort(port: string, rest: string): PortDefinition {
  const traffic = { ...DEFAULTS };
  for (const option of rest === "" ? [] : rest.split(",")) {
    const [key, text = ""] = option.split(/=(.*)/s);
    const name = checkChoice(
      port,
      "an option",
      key as keyof Traffic,
      Object.keys(DEFAULTS) as (keyof Traffic)[],
    );
    if (!/^\d+(\.\d+)?(e\d+)?$/.test(text) || Number(text) === Infinity)
      throw invalidArgument(port, name, "a number", text);
    traffic[name] = Number(text);
  }
  if (traffic.count !== Infinity) checkInteger(port, "count", traffic.count, 0, Number.MAX_SAFE_INTEGER);
  checkInteger(port, "size", traffic.size, At.Padding, MAX_SIZE);
  checkInteger(port, "flows", traffic.flows, 1, 2 ** 24);
  checkInteger(port, "seed", traffic.seed, 0, 2 ** 32 - 1);
  return definePort(({ pool }) => new Generator(pool, traffic));
}

/** Packet n is stamped n microseconds after 1970, and its payload is n in 64 bits, then zeros. */
class Generator implements PortDriver {
  readonly linkType = LinkType.Ethernet;
  private readonly packet: Packet;
  /** Where a frame is built when the pool's first segment is too short for its headers. */
  private readonly spare = new Uint8Array(At.Padding);
  private readonly spareView = new DataView(this.spare.buffer);
  private readonly random: Int32Array;
  private sent = 0;
  private bursts = 0;
  private deadline = NaN;

  constructor(
    private readonly pool: PacketPool,
    private readonly traffic: Traffic,
  ) {
    this.packet = new Packet(pool.arena);
    this.random = Int32Array.of(traffic.seed);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    const { pool, traffic } = this;
    if (this.sent === traffic.count || this.isOutOfTime()) return END_OF_INPUT;
    const count = pool.allocBurst(
      traffic.size,
      into,
      start,
      Math.min(end, start + traffic.count - this.sent),
    );
    const { words, doubles, view, addressMask } = pool.arena;
    for (let i = 0; i < count; i++) {
      const event = into[start + i] & addressMask;
      const sequence = this.sent + i;
      const seconds = Math.floor(sequence / 1e6);
      doubles[(event + EventHeader.Seconds) >> 3] = seconds;
      words[(event + EventHeader.Nanoseconds) >> 2] = (sequence - seconds * 1e6) * 1000;
      const data = words[(event + EventHeader.Data) >> 2];
      if (words[(event + EventHeader.Next) >> 2] !== 0) {
        this.writeHeaders(this.spareView, 0, i);
        this.packet.bind(into[start + i]).fill(0);
        this.packet.copyIn(0, this.spare);
      } else {
        this.writeHeaders(view, data, i);
        this.pad(data + At.Padding, traffic.size - At.Padding);
      }
    }
    this.sent += count;
    return count;
  }

  private isOutOfTime(): boolean {
    if (this.traffic.seconds === Infinity || this.bursts++ % BURSTS_PER_CLOCK_READ !== 0) return false;
    const now = performance.now();
    if (Number.isNaN(this.deadline)) this.deadline = now + 1000 * this.traffic.seconds;
    return now >= this.deadline;
  }

  private pad(address: number, length: number): void {
    const { kernel, view } = this.pool.arena;
    if (length < 8 || length > 16) return kernel.fill(address, 0, length);
    view.setFloat64(address, 0);
    view.setFloat64(address + length - 8, 0);
  }

  /** For the packet that is `index` places into this burst. */
  private writeHeaders(view: DataView, at: number, index: number): void {
    const { size, flows } = this.traffic;
    // A linear congruential generator (constants from Numerical Recipes); its upper bits choose the flow.
    const random = (this.random[0] = Math.imul(this.random[0], 1664525) + 1013904223) >>> 0;
    const flow = ((random / 2 ** 32) * flows) | 0;
    const source = 0x0a000000 | flow;
    const destination = 0xc6120001 + (flow & 3); // 198.18.0.0/15 is set aside for benchmarks
    const sum =
      0x4500 +
      (size - At.Ip) +
      0x4000 +
      0x4011 +
      (source >>> 16) +
      (source & 0xffff) +
      0xc612 +
      (destination & 0xffff);
    const folded = (sum & 0xffff) + (sum >>> 16);
    view.setInt32(at, 0x02000000);
    view.setInt32(at + 4, 0x00020200);
    view.setInt32(at + 8, 0x00000001);
    view.setInt32(at + 12, 0x08004500);
    view.setInt32(at + At.Ip + 2, (size - At.Ip) << 16);
    view.setInt32(at + At.Ip + 6, 0x40004011);
    view.setUint16(at + At.Ip + 10, ~(folded + (folded >>> 16)));
    view.setInt32(at + At.Ip + 12, source);
    view.setInt32(at + At.Ip + 16, destination);
    view.setInt32(at + At.Udp, ((0xc000 | (flow & 0x3fff)) << 16) | SERVER_PORTS[flow & 3]);
    view.setInt32(at + At.Udp + 4, (size - At.Udp) << 16);
    view.setInt32(at + At.Sequence, (this.sent + index) / 2 ** 32);
    view.setInt32(at + At.Sequence + 4, this.sent + index);
  }
}
