/** Stable names for what went wrong. docs/errors.md explains each. */
export type ErrorCode =
  | "ERR_INVALID_ARGUMENT"
  | "ERR_INVALID_STATE"
  | "ERR_OUT_OF_RANGE"
  | "ERR_NO_MEMORY"
  | "ERR_NOT_AN_ARENA"
  | "ERR_LAYOUT_VERSION"
  | "ERR_ARENA_FULL"
  | "ERR_TOO_MANY_THREADS"
  | "ERR_NAME_TAKEN"
  | "ERR_NOT_FOUND"
  | "ERR_DESTROYED"
  | "ERR_IN_USE"
  | "ERR_SIDE_TAKEN"
  | "ERR_CLOSED"
  | "ERR_TOO_LARGE"
  | "ERR_DOUBLE_FREE"
  | "ERR_STALE_HANDLE"
  | "ERR_NOT_OWNER"
  | "ERR_WRONG_KIND"
  | "ERR_WRONG_POOL"
  | "ERR_READ_ONLY"
  | "ERR_CIRCULAR"
  | "ERR_FOREIGN_ADDRESS"
  | "ERR_MISALIGNED"
  | "ERR_CORRUPT"
  | "ERR_IO"
  | "ERR_BROKEN_PIPE"
  | "ERR_PEER_LOST"
  | "ERR_PROTOCOL"
  | "ERR_PERMISSION"
  | "ERR_UNSUPPORTED"
  | "ERR_NOT_A_CAPTURE"
  | "ERR_BAD_CAPTURE"
  | "ERR_TRUNCATED"
  | "ERR_UNWRITABLE"
  | "ERR_SAME_FILE"
  | "ERR_LOAD_FAILED"
  | "ERR_STAGE_FAILED"
  | "ERR_STALLED";

/** Every error that Ringway raises itself. Full, empty and exhausted are return values instead. */
export class RingwayError extends Error {
  override name = "RingwayError";

  /**
   * @param subject The name of the ring, pool, port or stage concerned. It starts the message.
   * @param reason The rest of the message.
   */
  constructor(
    readonly code: ErrorCode,
    readonly subject: string,
    readonly reason: string,
    options?: { cause?: unknown },
  ) {
    super(`${subject}: ${reason}`, options);
  }
}
