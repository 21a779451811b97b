// 64-byte messages numbered 0, 1, 2, … Whoever gets them last returns the 32-bit sum of their numbers.
import type { MessagePort } from "node:worker_threads";
import {
  type Address,
  type Arena,
  Bus,
  Endpoint,
  Message,
  type MessageHandle,
  MessagePool,
  Queue,
} from "ringway";
import type { Role } from "../shipped.js";

const SIZE = 64;

interface Names {
  own: string;
  other: string;
}

function open(
  arena: Arena,
  { own, other }: Names,
): { endpoint: Endpoint; to: Address; pool: MessagePool; queue: Queue<MessageHandle>; message: Message } {
  const bus = Bus.open(arena, "bus");
  const addressOf = (name: string): Address => bus.list().find((each) => each.name === name)!.address;
  return {
    endpoint: Endpoint.open(bus, addressOf(own)),
    to: addressOf(other),
    pool: MessagePool.open(arena, "pool"),
    queue: Queue.open(arena, own),
    message: new Message(arena),
  };
}

/** 32 a call. */
export const sendMessages: Role<Names> = (arena, names) => {
  const { endpoint, to, pool, message } = open(arena, names);
  const burst = arena.createBurst<MessageHandle>(32);
  return (count) => {
    for (let next = 0; next < count;) {
      const made = pool.allocBurst(SIZE, burst, 0, Math.min(burst.length, count - next));
      for (let i = 0; i < made; i++) {
        message.bind(burst[i]).fill(1);
        message.setUint32(0, next++);
      }
      for (let sent = 0; sent < made;) sent += endpoint.sendBurst(to, burst, sent, made, Infinity);
    }
    return 0;
  };
};

export const receiveMessages: Role<Names> = (arena, names) => {
  const { queue, pool, message } = open(arena, names);
  const burst = arena.createBurst<MessageHandle>(256);
  return (count) => {
    let sum = 0;
    for (let left = count; left > 0;) {
      const got = queue.popBurst(burst, 0, Math.min(left, burst.length), Infinity);
      for (let i = 0; i < got; i++) sum = (sum + message.bind(burst[i]).getInt32(0)) | 0;
      pool.freeBurst(burst, 0, got);
      left -= got;
    }
    return sum;
  };
};

export const askOnBus: Role<Names> = (arena, names) => {
  const { endpoint, to, pool, queue, message } = open(arena, names);
  return (count) => {
    let sum = 0;
    for (let next = 0; next < count; next++) {
      message.bind(pool.alloc(SIZE)!).fill(1);
      message.setUint32(0, next);
      endpoint.send(to, message.handle, Infinity);
      sum = (sum + message.bind(queue.pop(Infinity)!).getInt32(0)) | 0;
      message.free();
    }
    return sum;
  };
};

export const answerOnBus: Role<Names> = (arena, names) => {
  const { endpoint, queue, message } = open(arena, names);
  return (count) => {
    for (let i = 0; i < count; i++)
      endpoint.send(message.bind(queue.pop(Infinity)!).sender, message.handle, Infinity);
    return 0;
  };
};

export const askOnPort: Role<{ port: MessagePort }> =
  (_arena, { port }) =>
  (count) =>
    new Promise((resolve) => {
      let next = 0;
      let sum = 0;
      const ask = (): void => {
        const bytes = new Uint8Array(SIZE).fill(1);
        new DataView(bytes.buffer).setInt32(0, next++);
        port.postMessage(bytes.buffer);
      };
      port.removeAllListeners("message").on("message", (answer: ArrayBuffer) => {
        sum = (sum + new DataView(answer).getInt32(0)) | 0;
        if (next < count) ask();
        else resolve(sum);
      });
      ask();
    });

/** It answers from the event loop for as long as its thread lives. */
export const answerOnPort: Role<{ port: MessagePort }> = (_arena, { port }) => {
  let answered = 0;
  let awaited = 0;
  let finish = (): void => {};
  port.on("message", (question: ArrayBuffer) => {
    port.postMessage(question);
    if (++answered === awaited) finish();
  });
  return async (count) => {
    if (answered < (awaited += count)) await new Promise<void>((resolve) => (finish = resolve));
    return 0;
  };
};
