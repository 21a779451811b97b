import { defineStage } from "../../../index.js";
import { type Leftovers, noLeftovers } from "../leftovers.js";
import { ExpiringTable, type ExpiryOptions } from "./expiring-table.js";
import { Endings, TELL_EVERY_TICKS, TICK_NS } from "./protocol.js";

/** Counts its share of the flows, and sends on their records as they end. */
export default defineStage<ExpiryOptions, Leftovers>(({ options, worker, out, timers, now }) => {
  const leftovers = noLeftovers();
  const flows = new ExpiringTable(options, (through, records) =>
    out.write(Endings, { worker, through, records }),
  );
  // The merger waits for every worker, also for one that has no traffic.
  if (options.live) timers.setPeriodic(timers.alloc()!, TELL_EVERY_TICKS * TICK_NS);
  return {
    packetBurst(burst) {
      if (options.live) flows.setTime(now());
      flows.count(burst, leftovers);
      burst.freeRest();
    },
    timeout() {
      flows.setTime(now());
      flows.tell();
    },
    end() {
      flows.finish();
      return leftovers;
    },
  };
});
