// The second worker first frees a packet that comes through a queue. The first is slow, so that the second is ahead of its turn.
import { defineStage, Queue } from "ringway";

export default defineStage(({ arena, pool, worker, listen, out }) => {
  if (worker === 1) {
    const side = Queue.open(arena, "side");
    side.push(pool.alloc(1));
    listen(side);
  }
  return {
    packetBurst(burst) {
      if (worker === 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
      if (burst.at(0).length === 1) burst.at(0).free();
      burst.sendRest(out);
    },
  };
});
