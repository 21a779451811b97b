// A target that goes wrong at certain seeds, to show that the caps hold.
const FAULTS = {
  10() {
    throw new RangeError("planted");
  },
  20() {
    for (;;);
  },
  30: () => new Promise(() => setInterval(() => {}, 1000)),
  40() {
    // Well over the test's cap, and then an end, in case that does not hold.
    return Array.from({ length: 50 }, () => Buffer.alloc(8 << 20, 1)).length;
  },
  50: () => process.kill(process.pid, "SIGKILL"),
};

export default (_random, seed) => FAULTS[seed]?.() ?? "fine";
