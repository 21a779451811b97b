// An endpoint with its pool and queue, and messages that carry a number.
import { Endpoint, Message, MessagePool, Queue } from "ringway";

let count = 0;

export function party(bus, name, { len = 64, num = 600, capacity = 64, ...options } = {}) {
  const { arena } = bus;
  const unique = `${name}-${arena.thread}-${count++}`;
  const pool = MessagePool.create(arena, `${unique}-pool`, { len, num, cacheSize: 0 });
  const queue = Queue.create(arena, `${unique}-queue`, { capacity });
  const endpoint = Endpoint.create(bus, name, { pool, queue, ...options });
  const view = new Message(arena);
  const make = (number, length = 4) => {
    view.bind(pool.alloc(length)).fill(number);
    view.setUint32(0, number);
    return view.handle;
  };
  const read = (handle) => {
    if (handle === undefined) return undefined;
    const { sender, length } = view.bind(handle);
    const number = view.getUint32(0);
    const whole = view.toBytes(4).every((byte) => byte === (number & 255));
    view.free();
    return { sender, number: whole ? number : NaN, length };
  };
  return {
    pool,
    queue,
    endpoint,
    address: endpoint.address,
    make,
    read,
    take: (timeoutMs) => read(queue.pop(timeoutMs)),
    next: async () => read(await queue.popAsync()),
  };
}

/** What monitors hand back in these tests. */
export const GONE = 0x7fffffff;
