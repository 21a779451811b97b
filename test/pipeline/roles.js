import { setTimeout as delay } from "node:timers/promises";
import { Observer } from "ringway";

/** The first snapshot that blames a stage, with its input backed up, while packets move. */
export async function observe(arena) {
  for (const observer = new Observer(arena); ;) {
    await delay(300);
    const snapshot = observer.snapshot();
    const [, , slow, sink] = snapshot.pipelines[0].stages;
    if (slow.waiting === slow.capacity && slow.rate > 0 && sink.received > 0) return snapshot;
  }
}
