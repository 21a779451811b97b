// Shares a thread with each worker of the measured stage, gets no packets, and profiles that thread at full rate.
import { Session } from "node:inspector";
import { defineStage } from "../../index.js";
import type { Board } from "./protocol.js";

const CHECK_NS = 5e6;
const SAMPLE_MICROSECONDS = 200;

/** Returns the profile as JSON, in the format of Chrome's developer tools. */
export default defineStage<Board, string>(({ options: board, timers }) => {
  const session = new Session();
  let isProfiling = false;
  let result = "";
  // A session on its own thread answers at once.
  session.connect();
  session.post("Profiler.enable");
  session.post("Profiler.setSamplingInterval", { interval: SAMPLE_MICROSECONDS });
  Atomics.add(board.idleProfilers, 0, 1);
  timers.setPeriodic(timers.alloc()!, CHECK_NS);

  function follow(isWanted: boolean): void {
    if (isWanted === isProfiling) return;
    isProfiling = isWanted;
    if (isWanted) session.post("Profiler.start", () => Atomics.sub(board.idleProfilers, 0, 1));
    else session.post("Profiler.stop", (_error, { profile }) => (result = JSON.stringify(profile)));
  }

  return {
    timeout: () => follow(Atomics.load(board.atFullRate, 0) === 1),
    end() {
      follow(false);
      return result;
    },
    close: () => session.disconnect(),
  };
});
