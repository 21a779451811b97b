// A clock whose readings can be compared between threads.

/** What to add to `process.hrtime`, which in Bun and Deno counts from each thread's own start. */
export const THREAD_START_NS =
  process.versions.bun || process.versions.deno ? performance.timeOrigin * 1e6 : 0;

export function processNs(): number {
  return THREAD_START_NS + Number(process.hrtime.bigint());
}
