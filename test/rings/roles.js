import { RecordRing, Ring } from "ringway";

const codeOf = (action) => {
  try {
    return action();
  } catch (error) {
    return error.code;
  }
};

export const popForever = (arena) => Ring.open(arena, "empty").reader().pop(Infinity) ?? "ended";
export const pushForever = (arena) => codeOf(() => Ring.open(arena, "full").writer().push(1, Infinity));
export const readForever = (arena) =>
  RecordRing.open(arena, "records")
    .reader()
    .read(() => {}, 1, Infinity);
export const secondWriter = (arena) => codeOf(() => Ring.open(arena, "ring").writer().push(1));

/** Sends every item back. Both sides sleep all the time, so one lost wake-up hangs it. */
export function echo(arena) {
  const reader = Ring.open(arena, "there").reader();
  const writer = Ring.open(arena, "back").writer();
  for (let item; (item = reader.pop(Infinity)) !== undefined;) writer.push(item, Infinity);
  writer.close();
}

/** Returns how many pushes succeeded before the close. */
export function pushUntilClosed(arena, { rounds }) {
  return Array.from({ length: rounds }, (_, round) => {
    const writer = Ring.open(arena, `race-${round}`).writer();
    let pushed = 0;
    codeOf(() => {
      while (writer.push(pushed, Infinity)) pushed++;
    });
    return pushed;
  });
}

/** Pushes and pops bursts of 0, 1, 2, … Long ones keep it between claim and publish much of the time. */
export function pushUntilTerminated(arena, { burst }) {
  const ring = Ring.open(arena, "ring");
  const [writer, reader] = [ring.writer(), ring.reader()];
  const [outgoing, incoming] = [arena.createBurst(burst), arena.createBurst(burst)];
  outgoing.forEach((_, i) => (outgoing[i] = i));
  Ring.open(arena, "started").writer().push(1);
  for (;;) {
    writer.pushBulk(outgoing);
    reader.popBulk(incoming);
  }
}
