// Preloaded into a soak, this plants the faults that $SOAK_FAULTS names, on the main thread of each of its processes.
import { Socket } from "node:dgram";
import { isMainThread } from "node:worker_threads";
import { MessagePool, PacketPool, Queue, Ring } from "ringway";

/** Replaces a method by `replacement(callOriginal, self, args)`. */
function wrap(holder, name, replacement) {
  const original = holder[name];
  holder[name] = function (...args) {
    return replacement(() => original.apply(this, args), this, args);
  };
}

const FAULTS = {
  leak: () =>
    wrap(PacketPool, "create", (create) => {
      const pool = create();
      pool.alloc(8);
      return pool;
    }),
  loss() {
    let hasLost = false;
    wrap(Queue.prototype, "pop", (pop, queue) => {
      const handle = pop();
      if (hasLost || handle === undefined || queue.name !== "inbox") return handle;
      hasLost = true;
      MessagePool.open(queue.arena, "messages").free(handle);
      return pop();
    });
  },
  repeat: () =>
    wrap(Ring.prototype, "reader", (open, ring) => {
      const reader = open();
      let [first, count] = [undefined, 0];
      if (ring.name !== "numbers0") return reader;
      wrap(reader, "pop", (pop) => {
        const number = count === 1 ? first : pop();
        if (number !== undefined && count++ === 0) first = number;
        return number;
      });
      return reader;
    }),
  datagram() {
    let count = 0;
    wrap(Socket.prototype, "send", (send, _socket, args) => (++count === 7 ? args.at(-1)() : send()));
  },
  growth() {
    const kept = [];
    setInterval(() => kept.push(Buffer.alloc(2 << 20, 1)), 100).unref();
  },
};

if (isMainThread) for (const name of process.env.SOAK_FAULTS.split(",")) FAULTS[name]();
