/** A stream of numbers from 0 up to 1 for each seed and name: Chris Doty-Humphrey's sfc32. */
export function seededRandom(seed: number, name: string): () => number {
  const state = Int32Array.of(0, seed, 0, 1);
  const next = (): number => {
    const result = (state[0] + state[1] + state[3]++) | 0;
    state[0] = state[1] ^ (state[1] >>> 9);
    state[1] = state[2] + (state[2] << 3);
    state[2] = ((state[2] << 21) | (state[2] >>> 11)) + result;
    return (result >>> 0) / 2 ** 32;
  };
  for (let i = 0; i < name.length + 16; i++) {
    if (i < name.length) state[0] ^= name.charCodeAt(i);
    next();
  }
  return next;
}
