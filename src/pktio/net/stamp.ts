import type { Packet } from "../../packet/index.js";

/** Gives a packet the time that `wallClockMs` has read. */
export function stampNow(packet: Packet, nowMs: number): void {
  const seconds = Math.floor(nowMs / 1000);
  packet.setTimestamp(seconds, 1000 * Math.floor((nowMs - 1000 * seconds) * 1000));
}
