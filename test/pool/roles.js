import { PacketPool } from "ringway";

/** Fills its cache, and then stays alive and idle. */
export function hoard(arena, { flags, id }) {
  const pool = PacketPool.open(arena, "pool");
  const held = Array.from({ length: pool.info().cacheSize }, () => pool.alloc());
  for (const handle of held) pool.free(handle);
  Atomics.store(flags, id, 1);
  Atomics.wait(flags, id, 1);
}

export function freeForeign(arena, { handle }) {
  try {
    PacketPool.open(arena, "pool").free(handle);
  } catch (error) {
    return error.message;
  }
}
