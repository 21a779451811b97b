// A sink that records how long after their due times packets arrive. Unlike a stage, it gets whole
// bursts, and so reads the clock once for each.
import { definePort, Packet } from "../../index.js";
import { bucketOf, BUCKETS, valueAt } from "./histogram.js";
import { type Board, clock, EPOCH_SECONDS, FIGURES_PER_SLOT, PERCENTILES, readClock } from "./protocol.js";

export default definePort<Board>(({ pool, options: board }) => {
  const { starts, strides, figures } = board;
  const view = new Packet(pool.arena);
  // Written now, so that no page of it is first touched during a measurement.
  const histograms = new Float64Array(starts.length * BUCKETS).fill(0);
  const arrived = new Float64Array(starts.length);
  const nextSample = new Float64Array(starts.length);
  const random = new Int32Array(1);
  return {
    transmit(packets, start, end) {
      readClock(board);
      const now = clock[0];
      for (let i = start; i < end; i++) {
        const due = (view.bind(packets[i]).seconds - EPOCH_SECONDS) * 1e9 + view.nanoseconds;
        // The stage made this packet, or stamped it anew.
        if (due < 0 || due > now) continue;
        // With no branch that only a later spell would take, since V8 would compile this again in the midst of that.
        let slot = -1;
        for (let each = 0; each < starts.length; each++) slot += +(due >= starts[each]);
        if (++arrived[slot] < nextSample[slot]) continue;
        // The steps are random, so that they cannot fall in with the bursts.
        random[0] = Math.imul(random[0], 1664525) + 1013904223;
        nextSample[slot] =
          arrived[slot] + 1 + Math.floor(((random[0] >>> 8) / 2 ** 24) * (2 * strides[slot] - 1));
        histograms[slot * BUCKETS + bucketOf(now - due)]++;
      }
      pool.freeBurst(packets, start, end);
      return end - start;
    },
    close() {
      arrived.forEach((count, slot) => {
        const counts = histograms.subarray(slot * BUCKETS, (slot + 1) * BUCKETS);
        const samples = counts.reduce((sum, each) => sum + each);
        figures.set(
          [count, samples, ...PERCENTILES.map((each) => valueAt(counts, samples, each))],
          slot * FIGURES_PER_SLOT,
        );
      });
    },
  };
});
