// The flows of the two NAT stages: an open-addressed table of IPv4 five-tuples, each numbered as it first comes.
import type { Packet } from "ringway";

/** 203.0.113.1, as a signed word. */
export const PUBLIC_ADDRESS = 0xcb007101 | 0;
const FIRST_PUBLIC_PORT = 1024;
const PORT_BITS = 15;
/** Twice the flows of the benchmark. */
const SLOT_BITS = 17;
/** A slot is the source, the destination, the ports, and then the protocol with 1 + the flow's number above it. */
const SLOT_WORDS = 4;

export class NatTable {
  readonly slots = new Int32Array(SLOT_WORDS << SLOT_BITS);
  count = 0;

  /** The index of the slot at which the search for a flow starts. */
  homeOf(src: number, dst: number, ports: number): number {
    const hash = Math.imul(Math.imul(Math.imul(src, 0x9e3779b1) ^ dst, 0x85ebca6b) ^ ports, 0xc2b2ae35);
    return (hash >>> (32 - SLOT_BITS)) * SLOT_WORDS;
  }

  /** The flow's number, which is new if it had none; or -1 if the table is full. */
  find(at: number, src: number, dst: number, ports: number, proto: number): number {
    const { slots } = this;
    for (; ; at = (at + SLOT_WORDS) & (slots.length - 1)) {
      const last = slots[at + 3];
      if (last === 0) return this.add(at, src, dst, ports, proto);
      if (slots[at] === src && slots[at + 1] === dst && slots[at + 2] === ports && (last & 255) === proto)
        return (last >> 8) - 1;
    }
  }

  private add(at: number, src: number, dst: number, ports: number, proto: number): number {
    if (this.count === 3 << (SLOT_BITS - 2)) return -1;
    this.slots.set([src, dst, ports, (++this.count << 8) | proto], at);
    return this.count - 1;
  }
}

/** Gives a packet the public address and port of its flow. */
export function translate(packet: Packet, ip: number, transport: number, flow: number): void {
  packet.patchUint32(ip + 12, PUBLIC_ADDRESS + (flow >> PORT_BITS));
  packet.patchUint16(transport, FIRST_PUBLIC_PORT + (flow & ((1 << PORT_BITS) - 1)));
}
