// Usage: node peer.js JSON. A process on the bus: a "counter" that sends 0, 1, 2, … to each "tally" it meets,
// or a "tally" that prints, for each counter that goes, how many came and whether that was without a gap.
import { Arena, Bus, linkLocal, linkNats } from "ringway";
import { GONE, party } from "./party.js";

const { role, directory, nats } = JSON.parse(process.argv[2]);
const bus = Bus.create(Arena.create(), "test");
const own = party(bus, role, { len: 300 });
await (nats ? linkNats(bus, { connection: nats, timeoutMs: 2000 }) : linkLocal(bus, { directory }));
const say = (event) => console.log(JSON.stringify(event));

for (;;) {
  const other = await own.endpoint.lookupAsync(role === "counter" ? "tally" : "counter");
  own.endpoint.monitor(other, own.make(GONE));
  let count = 0;
  let gaps = 0;
  if (role === "counter") {
    for (; own.take() === undefined; count++)
      await own.endpoint.sendAsync(other, own.make(count, 4 + (count % 297)));
  } else {
    for (let message; (message = await own.next()).number !== GONE; count++) {
      if (message.number !== count || message.sender !== other || message.length !== 4 + (count % 297))
        gaps++;
      if (count === 3000) say({ event: "flowing" });
    }
  }
  say({ event: "gone", count, gaps, after: own.queue.size });
}
