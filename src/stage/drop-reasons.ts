// How the reasons for drops are named and limited, so that a stage which makes them up cannot fill memory.

/** A worker has this many counts. The last is "other", for all reasons that find no room. */
export const MOST_REASONS = 32;
/** Longer reasons are cut to this many bytes of UTF-8. */
export const LONGEST_REASON = 116;

function cutReason(reason: string): string {
  const bytes = new Uint8Array(LONGEST_REASON);
  const { written } = new TextEncoder().encodeInto(String(reason ?? "no reason given"), bytes);
  return Buffer.from(bytes.buffer, 0, written).toString();
}

/** Numbers one worker's reasons from 0, in the order in which they first come. */
export class DropReasons {
  private readonly numbers: Map<string, number>;
  /** Whether "other" has been taken, so that no further reason is looked at. */
  private isFull: boolean;

  /**
   * @param names The reasons so far, to which it adds.
   * @param onNew Hears of each that it adds.
   */
  constructor(
    readonly names: string[] = [],
    private readonly onNew: (number: number, name: string) => void = () => {},
  ) {
    this.numbers = new Map(names.map((name, number) => [name, number]));
    this.isFull = names.length === MOST_REASONS;
  }

  numberOf(reason: string): number {
    return this.numbers.get(reason) ?? (this.isFull ? MOST_REASONS - 1 : this.add(reason));
  }

  private add(reason: string): number {
    const number = this.names.length;
    this.isFull = number === MOST_REASONS - 1;
    this.names.push(this.isFull ? "other" : cutReason(reason));
    if (!this.isFull) this.numbers.set(reason, number);
    this.onNew(number, this.names[number]);
    return number;
  }
}

/** Adds up counts by name, and leaves out those that are 0. */
export function totalDrops(counts: Iterable<readonly [string, number]>): Record<string, number> {
  const totals = new Map<string, number>();
  for (const [name, count] of counts) if (count > 0) totals.set(name, (totals.get(name) ?? 0) + count);
  return Object.fromEntries(totals);
}
