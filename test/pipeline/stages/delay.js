// Keeps packets, and sends them from a timer or at its end.
import { setTimeout as delay } from "node:timers/promises";
import { defineStage } from "ringway";

export default defineStage(({ out }) => {
  const kept = [];
  const send = (count) => kept.splice(0, count).forEach((handle) => out.send(handle));
  const timer = setInterval(send, 2, 40);
  return {
    packet: (packet) => kept.push(packet.handle),
    end: async () => (await delay(1), send(Infinity), "done"),
    close: () => clearInterval(timer),
  };
});
