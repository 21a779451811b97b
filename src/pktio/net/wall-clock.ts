import type { Packet } from "../../packet/index.js";

/** Milliseconds since 1970, with a fraction. */
export function wallClockMs(): number {
  return performance.timeOrigin + performance.now();
}

export function stampNow(packet: Packet, nowMs: number): void {
  const seconds = Math.floor(nowMs / 1000);
  packet.setTimestamp(seconds, 1000 * Math.floor((nowMs - 1000 * seconds) * 1000));
}
