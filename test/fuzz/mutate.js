// Damage to an input that comes as parts (headers, records, blocks or frames), aimed at their fields and edges.

const EDGES = [0, 1, 2, 3, 4, 7, 8, 12, 16, 20, 0x7f, 0x80, 0xff, 0x100, 0x7fff, 0x8000, 0xffff];
const WIDE_EDGES = [2 ** 18, 2 ** 19, 2 ** 24, 2 ** 27, 2 ** 31, 2 ** 32];
/** Lengths, types and offsets lie this near a part's start, or in its last word. */
const HEAD = 48;

function changeField(random, part) {
  const size = random.pick(1, 1, 2, 4, 4);
  if (part.length < size) return part;
  const room = part.length - size;
  const place = random.oneIn(8) ? room : random.below(1 + Math.min(room, random.pick(8, HEAD, HEAD, room)));
  const at = random.oneIn(4) ? place : place - (place % size);
  const order = random.pick("LE", "BE");
  const old = part[`readUInt${order}`](at, size);
  const near = (value) => value + random.below(9) - 4;
  const value = random.pick(
    () => random.pick(...EDGES),
    () => near(random.pick(...WIDE_EDGES)),
    () => near(old),
    () => old + random.small(64),
    () => near(part.length),
    () => old ^ (1 << random.below(8 * size)),
    () => random.word(),
  )();
  const changed = Buffer.from(part);
  changed[`writeUInt${order}`]((value >>> 0) % 2 ** (8 * size), at, size);
  return changed;
}

/** Joins the parts, after one to eight changes. */
export function mutate(random, original) {
  const parts = [...original];
  for (let left = 1 + random.small(8); left > 0 && parts.length > 0; left--) {
    const at = random.below(parts.length);
    const part = parts[at];
    if (!random.oneIn(3)) parts[at] = changeField(random, part);
    else
      random.pick(
        () => parts.splice(at, 1),
        () => parts.splice(random.below(parts.length), 0, part),
        () => parts.splice(random.below(parts.length), 0, ...parts.splice(at, 1)),
        () => parts.splice(at, 0, random.bytes(random.small(32))),
        () => parts.splice(at, 1, part.subarray(0, random.below(part.length))),
        () => parts.splice(at, Infinity, part.subarray(0, random.below(part.length + 1))),
      )();
  }
  return Buffer.concat(parts);
}

/** `bytes` in pieces, of which some may be empty. */
export function cutUp(random, bytes, mostCuts) {
  const place = () => (random.oneIn(2) ? random.small(bytes.length + 1) : random.below(bytes.length + 1));
  const ends = [...random.some(mostCuts, place).sort((a, b) => a - b), bytes.length];
  return ends.map((end, i) => bytes.subarray(ends[i - 1] ?? 0, end));
}
