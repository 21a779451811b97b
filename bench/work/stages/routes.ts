// The tables of the two router stages.

export const NEXT_HOP = 7;

export function createRoutes(): { hops: Uint16Array; neighbours: Int32Array } {
  /** For each /24, the number of its next hop, or 0. */
  const hops = new Uint16Array(1 << 24);
  hops[0xc61200] = NEXT_HOP; // 198.18.0.0
  /** Each neighbour's MAC address, as its first four bytes and its last two. */
  const neighbours = Int32Array.from({ length: 512 }, (_, i) =>
    i % 2 === 0 ? 0x02000000 : 0x100 + (i >> 1),
  );
  return { hops, neighbours };
}
