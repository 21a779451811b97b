// Kills the workers of a run whose stages are restarted. Each worker writes its `threadId` into a seat of its own as it is set up.
import { setTimeout as delay } from "node:timers/promises";

const workers = new Map();
process.on("worker", (worker) => workers.set(worker.threadId, worker));

/** An `onIncident` for which only a kill may end a worker. */
export function onlyKills({ stage, message }) {
  if (!/exited with code/.test(message)) throw new Error(`${stage}: ${message}`);
}

/** Makes each kill once `events` more have reached the last step, which is `lastStep`, tells `onKill` the seat, and then stops the run. */
export async function killRestarted(run, { lastStep, events, seats, kills }, onKill) {
  const arrived = () => run.progress()[lastStep].received;
  const until = async (isTrue) => {
    while (!isTrue()) await Promise.race([delay(1), run.done]);
  };
  for (let done = 0; done < kills; done++) {
    const before = arrived();
    await until(() => !seats.includes(0) && arrived() > before + events);
    await delay(30 * Math.random() ** 2);
    const seat = Math.floor(Math.random() * seats.length);
    const victim = Atomics.exchange(seats, seat, 0);
    await workers.get(victim).terminate();
    workers.delete(victim);
    onKill(seat);
  }
  await until(() => !seats.includes(0));
  run.stop();
}
