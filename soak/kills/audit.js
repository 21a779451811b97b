import { BufferPool, ScheduleGroup } from "ringway";
import { layout } from "../../test/support/layout.js";

const { Block, BlockKind } = layout;

export function miscount(what, left, right) {
  if (left !== right) console.error(`${what}: ${left} is not ${right}`);
  return Math.abs(left - right);
}

/** Whatever is still allocated, counted or claimed keeps its object from being destroyed, or leaves a block. */
export function countLeaks(arena, objects) {
  const churned = arena.list().filter(({ name }) => name.startsWith("churn-"));
  for (const object of [
    ...objects,
    ScheduleGroup.default(arena),
    ...churned.map(({ name }) => BufferPool.open(arena, name)),
  ]) {
    try {
      object.check?.();
      object.destroy();
    } catch (error) {
      console.error(error.message);
    }
  }
  let blocks = 0;
  arena.heap.find((block) => void (arena.heap.get(block, Block.Kind) !== BlockKind.Free && blocks++));
  return miscount(`blocks left (${arena.list().map(({ name }) => name)})`, blocks, 0);
}

/** Sent = delivered + dropped + lost with a worker: for each kind of event, and by the report's counts. */
export function audit(arena, objects, report, packets, messages) {
  const [, number, reshape, check, divert, sink] = report.stages;
  const [lostPackets, lostMessages] = [objects.packets, objects.messages].map((pool) => pool.stats().lost);
  const dropped = reshape.drops.sixteenth ?? 0;
  const unaccounted =
    miscount("packets", packets.sent, packets.delivered + dropped + lostPackets) +
    miscount("messages", messages.sent, messages.delivered + lostMessages) +
    miscount("into reshape", number.sent, reshape.received) +
    miscount("through reshape", reshape.received, reshape.sent + reshape.freed + reshape.lost) +
    miscount("dropped by reshape", reshape.freed, dropped) +
    miscount("out of reshape", reshape.sent, check.received) +
    miscount("out of divert", divert.sent, sink.received);
  const traffic = {
    packets: packets.sent,
    lostPackets,
    messages: messages.sent,
    lostMessages,
    restarts: reshape.restarts + divert.restarts,
  };
  const { bus, timers, ...others } = objects;
  return { leaked: countLeaks(arena, [bus, timers, ...Object.values(others)]), unaccounted, ...traffic };
}
