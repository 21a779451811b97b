// Work for one thread, and the roles in which `ringway bench` times it.
import type { Case } from "./case.js";
import type { Role } from "./part.js";
import { buddy, packetPool } from "./pool-cases.js";
import { expire, restart } from "./timer-cases.js";

const LIVE_TIMERS = 65536;

/** The role's figure is the number of items that it handled: `count`, rounded up to whole operations. */
export function roleOf(setUp: () => Case): Role {
  return () => {
    const { items, operate, check } = setUp();
    const work = (count: number): number => {
      let done = 0;
      for (; done < count; done += items) operate();
      return done;
    };
    return Object.assign(work, { check });
  };
}

export const allocatePackets = roleOf(packetPool);
export const allocateMemory = roleOf(buddy);
export const restartTimers = roleOf(() => restart(LIVE_TIMERS, true));
export const expireTimers = roleOf(() => expire(LIVE_TIMERS));
