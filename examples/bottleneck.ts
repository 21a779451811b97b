// Three senders share a bottleneck. Each widens its window by a packet for each round trip, and halves it at a loss.
// Usage: npx tsx bottleneck.ts [PAGE.html]
import { defineStage, Packet, simulation, writeResults } from "ringway";

const NAMES = ["a", "b", "c"] as const;

const sender = defineStage<{ id: number }>(({ options, arena, pool, out, timers, series }) => {
  const [view, windows, timer] = [new Packet(arena), series("window"), timers.alloc()!];
  let [window, next, expected, recoveredAt] = [1, 0, 0, 0];
  function fill(newWindow: number): void {
    if (Math.floor(newWindow) !== Math.floor(window)) windows.record(Math.floor(newWindow));
    for (window = newWindow; next - expected < Math.floor(window); next++) {
      view.bind(pool.alloc(1500)!).setUint32(0, options.id);
      view.setUint32(4, next);
      out.send(view);
    }
    timers.set(timer, 200e6);
  }
  timers.set(timer, options.id * 5e9);
  return {
    packet(acknowledgement) {
      const number = acknowledgement.getUint32(4);
      acknowledgement.free();
      // A gap in the numbers is a loss. Those of one window count as one.
      const isLoss = number > expected && expected >= recoveredAt;
      if (isLoss) recoveredAt = next;
      expected = number + 1;
      fill(isLoss ? Math.max(1, window / 2) : window + 1 / window);
    },
    timeout() {
      expected = next;
      fill(1);
    },
  };
});

const receiver = defineStage(({ output }) => {
  const outputs = NAMES.map((name) => output(name));
  return { packet: (packet) => outputs[packet.getUint32(0)].send(packet) };
});

// Without a little jitter, the senders lock into phases, and tail drop favours one of them.
const back = { delayNs: 20e6, jitterNs: 1.1e6 };
const report = await simulation()
  .stage("a", sender, { options: { id: 0 } })
  .stage("b", sender, { options: { id: 1 } })
  .stage("c", sender, { options: { id: 2 } })
  .stage("receiver", receiver)
  .link(NAMES, "receiver", { name: "bottleneck", bitsPerSecond: 10e6, queuePackets: 40, delayNs: 20e6 })
  .link("receiver", "a", { output: "a", ...back })
  .link("receiver", "b", { output: "b", ...back })
  .link("receiver", "c", { output: "c", ...back })
  .run({ untilNs: 30e9 });

for (const { name, series } of report.stages.slice(0, 3))
  console.log(`${name}: a mean window of ${series!.window.mean.toFixed(1)}`);
const [{ utilization, drops }] = report.links;
console.log(`bottleneck: ${(100 * utilization).toFixed(1)}% used, ${drops["queue full"]} dropped`);
await writeResults(process.argv[2] ?? "bottleneck.html", report);
