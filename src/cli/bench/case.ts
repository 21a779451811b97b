/** Work for one thread, set up and ready to be timed. */
export interface Case {
  /** How many items one call of `operate` handles. */
  items: number;
  operate: () => void;
  /** Runs once, afterwards. */
  check: () => void;
}
