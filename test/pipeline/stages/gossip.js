// Sends packets around at random, on a coarse grid of times so that ties are common. What it does next
// depends on everything it has seen, so one event out of order changes all that follow.
import { defineStage, Packet } from "ringway";

export default defineStage(({ arena, pool, options, output, timers, random, now, drop, log }) => {
  const outputs = options.outputs.map(output);
  const view = new Packet(arena);
  const alarms = [0, 1, 2].map((value) => timers.alloc(value));
  let history = 0;
  const choose = (count) => (history = (history * 31 + Math.floor(random() * 1000)) % 1_000_003) % count;
  const emit = () => {
    view.bind(pool.alloc(8)).mark = choose(1000);
    outputs[choose(outputs.length)].send(view);
  };
  for (let i = 0; i < (options.flood ?? 0); i++) emit();
  timers.setPeriodic(alarms[0], 5000);
  return {
    packet(packet) {
      history += packet.mark;
      if (now() === options.failAt) throw new Error("boom");
      const choice = choose(10);
      if (choice < 2) timers.set(alarms[1 + choice], 1000 * choose(4));
      if (choice === 2) timers.cancel(alarms[1]);
      if (choice < 6) outputs[choose(outputs.length)].send(packet);
      else drop(packet, "enough");
    },
    timeout(timeout) {
      history += timeout.value;
      emit();
    },
    end: () => (log("at", now()), history),
  };
});
