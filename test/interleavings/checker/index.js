// Runs the compiled kernel, and the JavaScript that calls it, through every interleaving of a few threads.
// docs/verification.md says what that covers.
import { KERNEL_BASE64 } from "../../../dist/kernel/binary.generated.js";
import { Waiter } from "../../../dist/shm/waiter.js";
import { decode } from "./decode.js";
import { controlledAtomics } from "./program.js";
import { whileReclaimed } from "./recovery.js";
import { Search, Violation } from "./search.js";
import { formatTrace } from "./trace.js";
import { World } from "./world.js";

export { layout } from "../../support/layout.js";

const decodeKernel = () => decode(Buffer.from(KERNEL_BASE64, "base64"));
const kernel = decodeKernel();

function replacing(object, key, value, action) {
  const original = object[key];
  object[key] = value;
  try {
    return action();
  } finally {
    object[key] = original;
  }
}

function search({ build, deaths = 0, reclaimsLast = false, racing = [] }, module, bug) {
  const world = new World(module);
  const verify = build(world);
  if (!world.closing) world.finally({ open: () => ({}), run() {} });
  if (deaths > 0) world.addRecovery((step) => (reclaimsLast ? racing.includes(step) : step !== bug.omit));
  const { threads, closing, names } = world;
  const outcomeOf = ({ name, id, start }, state, grave) => ({
    name,
    id,
    dead: grave !== start,
    asleep: state.woken !== undefined,
    notes: (grave !== start ? grave : state).position.notes,
  });
  const run = new Search({
    memory: world.arena.words,
    threads,
    closing: closing.start,
    mostDeaths: deaths,
    verify(states, graves, closed) {
      const outcomes = threads.map((thread, i) => outcomeOf(thread, states[i], graves[i]));
      if (reclaimsLast) whileReclaimed(world.arena, outcomes, () => verify(outcomes));
      else verify(outcomes, outcomeOf(closing, closed, closing.start));
    },
  });
  const isShared = (word) => run.isShared(word);
  const racesFound = () => {
    const races = new Map();
    for (const { address, sites, edges, path } of run.races.found.values()) {
      const field = names.fieldOf(address);
      const name = `${field}: ${sites.toSorted().join(" and ")}`;
      if (!races.has(name))
        races.set(name, { name, field, sites, trace: () => formatTrace(path, names, isShared, edges) });
    }
    return [...races.values()];
  };
  try {
    return { ...run.run(), races: racesFound() };
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    const trace = formatTrace(error.path, names, isShared);
    return { states: run.seen.size, violation: error.message, trace, cause: error.cause };
  }
}

/**
 * Returns how many `states` and `endings` there are and which `races`, or else a `violation` and its `trace`.
 *
 * `check.build(world)` sets up, and returns a function that throws if the outcomes of the threads, and of its
 * `finally`, are wrong. Up to `check.deaths` threads die. The kernel's part of their recovery races with the
 * others. With `check.reclaimsLast` only the steps in `check.racing` do, and the library reclaims in full at the end.
 *
 * A `bug` may `patch` the kernel, replace a waiter's `pause`, or `omit` a step of recovery.
 */
export function explore(check, bug = {}) {
  const module = bug.patch ? decodeKernel() : kernel;
  bug.patch?.(module);
  const pause = bug.pause ?? Waiter.prototype.pause;
  // Spinning only repeats an attempt that has failed, and would multiply the states.
  function pauseWithoutSpinning() {
    this.spinBudget = 0;
    return pause.call(this);
  }
  return replacing(Waiter.prototype, "pause", pauseWithoutSpinning, () =>
    replacing(globalThis, "Atomics", controlledAtomics, () => search(check, module, bug)),
  );
}
