import { requireLibc } from "../pktio/index.js";
import { RingwayError } from "../shm/index.js";

/** What glibc's `cpu_set_t` holds. */
export const MOST_CORES = 1024;

/** Keeps the calling thread on one core. */
export async function pinThread(core: number): Promise<void> {
  const libc = await requireLibc("pinning to cores");
  const cores = new Uint8Array(MOST_CORES / 8);
  cores[core >> 3] = 1 << (core & 7);
  if (libc.sched_setaffinity(0, cores.length, cores) === 0) return;
  throw new RingwayError(
    "ERR_INVALID_ARGUMENT",
    "cores",
    `there is no core ${core} that this process may use`,
  );
}
