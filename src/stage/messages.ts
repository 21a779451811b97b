// Where the messages of a run come from.
import { EventHeader } from "../kernel/index.js";
import { copyShort, SHORT_COPY } from "../packet/index.js";
import { LONGEST_ROW, type MessageHandle, MessagePool, type PoolOptions } from "../pool/index.js";
import { type Encoded, type MessagePlace, PLACE } from "../record/index.js";
import type { Arena } from "../shm/index.js";

/** A message with variable fields has at least this much room, so that a later stage can make them longer. */
export const USUAL_MESSAGE = 2048;

/** The default pool: `num` short messages, as many ordinary ones, and a few long ones. */
export function createMessagePool(
  arena: Arena,
  name: string,
  options: PoolOptions,
  hasPacks = false,
): MessagePool {
  const { num } = options;
  return MessagePool.createWithClasses(
    arena,
    name,
    {
      ...options,
      len: LONGEST_ROW,
      classes: [
        { len: USUAL_MESSAGE, num },
        { len: 16384, num: 512 },
        { len: 262144, num: 32 },
      ],
    },
    hasPacks,
  );
}

/** Makes messages, of a pool that is opened only when the first is needed. */
export class MessageSupply {
  private opened: MessagePool | undefined;

  constructor(private readonly open: () => MessagePool) {}

  get pool(): MessagePool {
    return (this.opened ??= this.open());
  }

  /** The length to allocate for a message that may grow. It throws if the pool has none so long. */
  roomFor(length: number, mayGrow: boolean): number {
    const { pool } = this;
    pool.checkLength(length);
    return mayGrow ? Math.max(length, Math.min(USUAL_MESSAGE, pool.parameters.maxLen)) : length;
  }

  /** A message with these bytes, or `undefined` if the pool is exhausted. */
  fill({ bytes, length, mayGrow }: Encoded): MessageHandle | undefined {
    const handle = this.pool.alloc(this.roomFor(length, mayGrow));
    if (handle === undefined) return undefined;
    const { words, bytes: memory, view, addressMask } = this.pool.arena;
    const event = handle & addressMask;
    const data = words[(event + EventHeader.Data) >> 2];
    words[(event + EventHeader.Length) >> 2] = words[(event + EventHeader.SegmentLength) >> 2] = length;
    if (length > SHORT_COPY) memory.set(bytes.subarray(0, length), data);
    else copyShort(view, data, bytes, 0, length);
    return handle;
  }
}

export function placeOf(view: object): MessagePlace {
  return (view as { [PLACE]: MessagePlace })[PLACE];
}
