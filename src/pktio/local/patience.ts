// Windows denies access to a file from the moment it is removed until the last process that has it open has closed it.

const TRIES = 100;
const PAUSE_MS = 2;

/** Does something to a file in the meeting directory, which other processes keep open only for an instant. */
export function patiently<T>(action: () => T): T {
  for (let tries = 1; ; tries++) {
    try {
      return action();
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      const mayPass = process.platform === "win32" && (code === "EPERM" || code === "EBUSY");
      if (!mayPass || tries === TRIES) throw error;
    }
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, PAUSE_MS);
  }
}
