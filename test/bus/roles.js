import { Bus } from "ringway";
import { party } from "./party.js";

/** Sends 0, 1, 2, … to `to`, and then ends, or waits to be terminated. */
export async function count(arena, { to, count, stays }) {
  const own = party(Bus.open(arena, "bus"), "counter");
  const burst = arena.createBurst(5);
  for (let number = 0; number < count;) {
    burst.forEach((_, i) => (burst[i] = own.make(number++)));
    own.endpoint.send(to, burst[0], Infinity);
    for (let at = 1; at < burst.length;) at += own.endpoint.sendBurst(to, burst, at, burst.length, Infinity);
  }
  if (stays) own.take(Infinity);
}
