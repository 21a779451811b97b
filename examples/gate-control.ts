// Tells a running gate.ts which port to pass. Either may start first.
// Usage: npx tsx gate-control.ts PORT
import { Arena, Bus, Endpoint, linkLocal, Message, type MessageHandle, MessagePool, Queue } from "ringway";

const port = Number(process.argv[2] ?? 53);

const arena = Arena.create();
const bus = Bus.create(arena, "gate-example");
const pool = MessagePool.create(arena, "messages", { len: 16, num: 8 });
const queue = Queue.create<MessageHandle>(arena, "replies");
const endpoint = Endpoint.create(bus, "control", { pool, queue });
const link = await linkLocal(bus);

const gate = await endpoint.lookupAsync("gate");
// If the gate goes away, this empty message comes instead of a reply.
endpoint.monitor(gate, pool.alloc(0)!);
const message = new Message(arena).bind(pool.alloc(2)!);
message.setUint16(0, port);
await endpoint.sendAsync(gate, message.handle);

const reply = message.bind(await queue.popAsync());
console.log(
  reply.length === 0
    ? "the gate has gone"
    : `port ${reply.getUint16(0)} is open; ${reply.getUint32(2)} packets had passed`,
);
await link.close();
