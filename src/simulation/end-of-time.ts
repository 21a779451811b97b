import { RingwayError } from "../shm/index.js";

/** The greatest time or delay that a model can name. The sum of two is still a safe integer. */
export const LATEST_NS = 2 ** 52 - 1;

export function pastTheEnd(subject: string, what: string): RingwayError {
  return new RingwayError(
    "ERR_TOO_LARGE",
    subject,
    `${what} after 2^53 ns (104 days), where virtual time ends`,
  );
}
