// An application that starts no thread, in a form that also compiles to CommonJS.
import { Arena, defineStage, pipeline, Queue, Ring, Timeout, TimeoutPool, TimerPool } from "ringway";

const arena = Arena.create();
const ring = Ring.create(arena, "ring");
ring.writer().push(42);

const timers = TimerPool.create(arena, "timers", { capacity: 1 });
const queue = Queue.create(arena, "expired");
timers.set(timers.alloc(queue, 7), 2, TimeoutPool.create(arena, "timeouts", { num: 1 }).alloc());

pipeline({ inline: true })
  .from("gen:count=100")
  .stage(defineStage(({ out }) => ({ packet: (packet) => out.send(packet) })))
  .to("null:")
  .run()
  .then(({ stages }) =>
    console.log(ring.reader().pop(), new Timeout(arena).bind(queue.pop(Infinity)).value, stages[2].received),
  );
