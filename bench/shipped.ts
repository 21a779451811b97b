// What this benchmark shares with `ringway bench`. The package does not export it, so it is found beside the entry.
import type * as Cases from "../dist/cli/bench/cases.js";
import type * as Stage from "../dist/cli/bench/stage.js";
import type * as PoolCases from "../dist/cli/bench/pool-cases.js";
import type * as RingWork from "../dist/cli/bench/ring-work.js";
import type * as Threads from "../dist/cli/bench/threads.js";
import type * as TimerCases from "../dist/cli/bench/timer-cases.js";
import type * as Traffic from "../dist/cli/bench/traffic.js";

export type { Case } from "../dist/cli/bench/case.js";
export type { Role } from "../dist/cli/bench/part.js";
export type { Player } from "../dist/cli/bench/threads.js";

function load<Module>(name: string): Promise<Module> {
  return import(new URL(`./cli/bench/${name}.js`, import.meta.resolve("ringway")).href);
}

export const cases = await load<typeof Cases>("cases");
export const stage = await load<typeof Stage>("stage");
export const poolCases = await load<typeof PoolCases>("pool-cases");
export const ringWork = await load<typeof RingWork>("ring-work");
export const threads = await load<typeof Threads>("threads");
export const timerCases = await load<typeof TimerCases>("timer-cases");
export const traffic = await load<typeof Traffic>("traffic");
