// Treats packets in the way that `options` names.
import { defineStage } from "ringway";

const nap = (milliseconds) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);

const habits = {
  dropAll: ({ drop }) => ({ packet: (packet) => drop(packet, "unwanted") }),
  halve({ out }) {
    let count = 0;
    return { packet: (packet) => (count++ % 2 === 0 ? out.send(packet) : packet.free()) };
  },
  double: ({ out }) => ({ packet: (packet) => (out.send(packet.staticReference()), out.send(packet)) }),
  overwrite: ({ out }) => ({
    packet(packet) {
      packet.fill(0xff);
      packet.pushHead(8);
      packet.mark = -1;
      out.send(packet);
    },
  }),
  restamp: ({ out }) => ({
    packet: (packet) => (packet.setTimestamp(Math.floor(Date.now() / 1000), 0), out.send(packet)),
  }),
  replace: ({ out, pool }) => ({ packet: (packet) => (packet.free(), out.send(pool.alloc(64))) }),
  slow: ({ out }) => ({ packet: (packet) => (nap(5), out.send(packet)) }),
  keepFirst({ out }) {
    let count = 0;
    return { packet: (packet) => count++ > 0 && out.send(packet) };
  },
  /** Sends each packet 10 ms or more after it came. */
  hold({ out, timers, now }) {
    const timer = timers.alloc();
    const kept = [];
    timers.setPeriodic(timer, 1e6);
    return {
      packet: (packet) => kept.push({ handle: packet.handle, until: now() + 10e6 }),
      timeout() {
        const time = now();
        const waiting = kept.findIndex(({ until }) => until > time);
        for (const { handle } of kept.splice(0, waiting < 0 ? kept.length : waiting)) out.send(handle);
      },
      end() {
        nap(10);
        for (const { handle } of kept) out.send(handle);
      },
    };
  },
  /** Stops for 600 ms near the start of both stretches of evenly paced packets: the warm-up and the timed one. */
  stumble({ out }) {
    let [last, lastGap, even, naps] = [0, 0, 0, 0];
    return {
      packet(packet) {
        const gap = (packet.nanoseconds - last + 1e9) % 1e9;
        even = gap > 0 && Math.abs(gap - lastGap) <= 2 ? even + 1 : 0;
        [last, lastGap] = [packet.nanoseconds, gap];
        if (even === 3 && naps++ < 2) nap(600);
        out.send(packet);
      },
    };
  },
  /** Logs what it was given. */
  tell({ out, log, worker, workers }) {
    const [ports, sizes] = [new Set(), new Set()];
    return {
      packet: (packet) => (ports.add(packet.srcPort), sizes.add(packet.length), out.send(packet)),
      end: () => log(JSON.stringify({ worker, workers, sizes: [...sizes], ports: [...ports] })),
    };
  },
  /** As `tell`, and slow enough for a sampling profiler to meet it. */
  tellSlowly(context) {
    const { packet: note, end } = habits.tell(context);
    return { packet: (packet) => (nap(1), note(packet)), end };
  },
};

export default defineStage((context) => habits[context.options](context));
