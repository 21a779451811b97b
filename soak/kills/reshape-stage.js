// Keeps the pools, references, timers and the log busy, and now and then fails by itself.
import { threadId } from "node:worker_threads";
import { defineStage, Packet } from "ringway";
import { openObjects } from "./objects.js";

export default defineStage(({ arena, worker, options, out, drop, log, timers: own }) => {
  const { scraps, memory, timers, expired, posted } = openObjects(arena);
  const reader = posted.reader({ buffer: 2 });
  const scrap = new Packet(arena);
  const held = Array.from({ length: 16 }, () => ({ timer: timers.alloc(expired), block: memory.alloc(32) }));
  own.setPeriodic(own.alloc(), 1e6);
  let turn = 0;
  let message;

  /** A message that a timer gives back is the next one to be set. */
  function passMessage(place) {
    message ??= reader.pop();
    if (message !== undefined) message = timers.set(place.timer, 1 + (turn % 300), message);
    if (message !== undefined || turn % 7 !== 0) return;
    message = timers.free(place.timer);
    place.timer = timers.alloc(expired);
  }

  function reshape() {
    scrap.bind(scraps.alloc(200));
    scrap.extendHead(150);
    scrap.concat(scraps.alloc(70));
    const references = [scrap.reference(100), scrap.staticReference()];
    scrap.truncateHead(160);
    scrap.free();
    for (const reference of references) scraps.free(reference);
  }

  function work(packet) {
    const place = held[++turn % held.length];
    memory.free(place.block);
    place.block = memory.alloc(32 << (turn % 5));
    if (turn % 4 === 0) reshape();
    passMessage(place);
    if (packet.mark % 5000 === 0) log("at", packet.mark);
    if (packet.mark % 200_000 === 10_000) {
      if (packet.mark % 400_000 === 10_000) throw new Error("a bad packet");
      process.exit(1);
    }
    if (packet.mark % 16 === 0) drop(packet, "sixteenth");
  }

  function packet(packet) {
    options.busy[worker] = 1;
    work(packet);
    if (packet.owned) out.send(packet);
    options.busy[worker] = 0;
  }

  function packetBurst(burst) {
    options.busy[worker] = 1;
    for (let i = 0; i < burst.length; i++) work(burst.at(i));
    burst.sendRest(out);
    options.busy[worker] = 0;
  }

  Atomics.store(options.seats, worker, threadId);
  return {
    // The first worker takes packets one by one, and the second in bursts.
    ...(worker === 0 ? { packet } : { packetBurst }),
    timeout() {},
    // What is in its timers and its reader is counted as lost when it leaves.
    end: () => void (message !== undefined && timers.set(timers.alloc(expired), 1, message)),
  };
});
