// Sends one packet in four round through the scheduler's queues, and keeps the bus's table busy.
import { threadId } from "node:worker_threads";
import { defineStage, Endpoint } from "ringway";
import { churn, openObjects, WORKERS } from "./objects.js";

const DIVERTED = 1;

export default defineStage(({ arena, worker, options, out, listen }) => {
  const { ordered, returned, bus, notices, memos } = openObjects(arena);
  const join = () => Endpoint.create(bus, `divert-${worker}`, { pool: memos, queue: notices });
  let endpoint = join();
  let turn = 0;
  listen(returned);
  listen(notices);
  Atomics.store(options.seats, WORKERS + worker, threadId);
  return {
    packet(packet) {
      options.busy[WORKERS + worker] = 1;
      if (++turn % 100 === 0) {
        endpoint.destroy();
        endpoint = join();
        endpoint.lookup(`divert-${1 - worker}`, memos.alloc());
        endpoint.monitor(endpoint.address - 1, memos.alloc());
        churn(arena, worker);
      }
      const diverts = packet.mark % 4 === 1 && packet.interface !== DIVERTED;
      packet.interface = DIVERTED;
      if (!diverts || !ordered.push(packet.handle)) out.send(packet);
      options.busy[WORKERS + worker] = 0;
    },
    message: (message) => message.free(),
  };
});
