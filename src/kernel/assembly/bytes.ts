// Bulk memory and 64-bit arithmetic, which are slow or allocate in JavaScript.
import { EventHeader, Stamp } from "../layout/event";

const NANOSECONDS: u64 = 1_000_000_000;

export function copy(to: i32, from: i32, length: i32): void {
  memory.copy(to, from, length);
}

/** Copies words that do not overlap. It has no loop, and `memory.copy` takes longer to start than 32 words take. */
export function copyWords(to: i32, from: i32, count: i32): void {
  if (count == 32) {
    v128.store(to, v128.load(from));
    v128.store(to, v128.load(from, 16), 16);
    v128.store(to, v128.load(from, 32), 32);
    v128.store(to, v128.load(from, 48), 48);
    v128.store(to, v128.load(from, 64), 64);
    v128.store(to, v128.load(from, 80), 80);
    v128.store(to, v128.load(from, 96), 96);
    v128.store(to, v128.load(from, 112), 112);
  } else if (count == 1) {
    store<i32>(to, load<i32>(from));
  } else if (count <= 4 && count > 0) {
    // The first two words and the last two, which may be the same.
    store<i64>(to, load<i64>(from));
    store<i64>(to + (count << 2) - 8, load<i64>(from + (count << 2) - 8));
  } else {
    memory.copy(to, from, count << 2);
  }
}

export function fill(to: i32, value: i32, length: i32): void {
  if (length < 16 || length > 128) {
    memory.fill(to, <u8>value, length);
    return;
  }
  const bytes = i8x16.splat(<i8>value);
  for (let at = 0; at < length - 16; at += 16) v128.store(to + at, bytes);
  v128.store(to + length - 16, bytes);
}

export function spin(turns: i32): i32 {
  let state = turns;
  for (let i = 0; i < turns; i++) state = state * state + i;
  return state;
}

export function load64(address: i32): f64 {
  return <f64>atomic.load<i64>(address);
}

export function add64(address: i32, amount: i32): void {
  atomic.add<i64>(address, amount);
}

export function splitTimestamp(event: i32, high: u32, low: u32, resolution: i32): void {
  const ticks = ((<u64>high) << 32) | low;
  const exponent = <u64>(resolution & 0x7f);
  let seconds: u64;
  let nanoseconds: u64;
  if (resolution & 0x80) {
    seconds = ticks >> exponent;
    const fraction = ticks - (seconds << exponent);
    // fraction × 10^9 can need 94 bits, so the halves are multiplied apart.
    const upper = (fraction >> 32) * NANOSECONDS;
    const lower = (fraction & 0xffffffff) * NANOSECONDS;
    nanoseconds = exponent > 32 ? (upper + (lower >> 32)) >> (exponent - 32) : lower >> exponent;
  } else {
    let perSecond: u64 = 1;
    for (let i: u64 = 0; i < exponent; i++) perSecond *= 10;
    seconds = ticks / perSecond;
    const fraction = ticks - seconds * perSecond;
    nanoseconds = exponent > 9 ? fraction / (perSecond / NANOSECONDS) : fraction * (NANOSECONDS / perSecond);
  }
  store<f64>(event, <f64>seconds, EventHeader.Seconds);
  store<i32>(event, <i32>nanoseconds, EventHeader.Nanoseconds);
}

export function joinTimestamp(to: i32, event: i32): void {
  const seconds = <u64>load<f64>(event, EventHeader.Seconds);
  const ticks = seconds * NANOSECONDS + <u64>(load<i32>(event, EventHeader.Nanoseconds) & Stamp.Nanoseconds);
  store<u64>(to, rotl<u64>(ticks, 32));
}
