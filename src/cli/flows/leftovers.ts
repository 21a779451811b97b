// Frames that belong to no flow.
import { LinkType, type Packet } from "../../index.js";

export interface Leftovers {
  notIp: number;
  /** Frames that could not be looked into, by link type. */
  unparsed: Map<number, number>;
}

const PARSED = new Set<number>(Object.values(LinkType));

export function noLeftovers(): Leftovers {
  return { notIp: 0, unparsed: new Map() };
}

export function noteLeftover(leftovers: Leftovers, { linkType }: Packet): void {
  if (PARSED.has(linkType)) leftovers.notIp++;
  else leftovers.unparsed.set(linkType, (leftovers.unparsed.get(linkType) ?? 0) + 1);
}

export function mergeLeftovers(parts: Leftovers[]): Leftovers {
  const all = noLeftovers();
  for (const { notIp, unparsed } of parts) {
    all.notIp += notIp;
    for (const [linkType, frames] of unparsed)
      all.unparsed.set(linkType, (all.unparsed.get(linkType) ?? 0) + frames);
  }
  return all;
}
