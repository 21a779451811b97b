// A sink that records how long after their due times packets arrive. Unlike a stage, it gets whole
// bursts, and so reads the clock once for each.
import { build } from "hdr-histogram-js";
import { definePort, Packet } from "../../index.js";
import { type Board, EPOCH_SECONDS, FIGURES_PER_SLOT, nowNs, PERCENTILES } from "./protocol.js";

/** About three hours. A histogram of fixed range never stops to grow. */
const LONGEST_NS = 1e13;

export default definePort<Board>(({ pool, options: board }) => {
  const { starts, strides, figures } = board;
  const view = new Packet(pool.arena);
  const histograms = Array.from(starts, () =>
    build({ bitBucketSize: 64, autoResize: false, highestTrackableValue: LONGEST_NS }),
  );
  const arrived = new Float64Array(starts.length);
  const nextSample = new Float64Array(starts.length);
  return {
    transmit(packets, start, end) {
      const now = nowNs(board);
      for (let i = start; i < end; i++) {
        const due = (view.bind(packets[i]).seconds - EPOCH_SECONDS) * 1e9 + view.nanoseconds;
        // The stage made this packet, or stamped it anew.
        if (due < 0 || due > now) continue;
        // With no branch that only a later spell would take, since V8 would compile this again in the midst of that.
        let slot = -1;
        for (let each = 0; each < starts.length; each++) slot += +(due >= starts[each]);
        if (++arrived[slot] < nextSample[slot]) continue;
        // The steps are random, so that they cannot fall in with the bursts.
        nextSample[slot] = arrived[slot] + 1 + Math.floor(Math.random() * (2 * strides[slot] - 1));
        histograms[slot].recordValue(Math.min(now - due, LONGEST_NS));
      }
      pool.freeBurst(packets, start, end);
      return end - start;
    },
    close() {
      histograms.forEach((histogram, slot) => {
        const percentiles = PERCENTILES.map((each) => histogram.getValueAtPercentile(each));
        figures.set([arrived[slot], histogram.totalCount, ...percentiles], slot * FIGURES_PER_SLOT);
      });
    },
  };
});
