// The Internet checksum. The sum does not depend on byte order (RFC 1071), so it is taken over
// little-endian words, 32 bytes a turn, and swapped at the end.

/** A 32-bit lane gains less than 2^17 a turn, so it cannot overflow within this many bytes. */
const BLOCK = 1 << 19;

export function checksum(address: i32, length: i32): i32 {
  let total: u64 = 0;
  while (length >= 32) {
    const block = min(length, BLOCK) & ~31;
    let a = i32x4.splat(0);
    let b = i32x4.splat(0);
    for (let done = 0; done < block; done += 32) {
      a = i32x4.add(a, i32x4.extadd_pairwise_i16x8_u(v128.load(address + done)));
      b = i32x4.add(b, i32x4.extadd_pairwise_i16x8_u(v128.load(address + done, 16)));
    }
    const lanes = i32x4.add(a, b);
    const halves = i64x2.add(i64x2.extend_low_i32x4_u(lanes), i64x2.extend_high_i32x4_u(lanes));
    total += <u64>(i64x2.extract_lane(halves, 0) + i64x2.extract_lane(halves, 1));
    address += block;
    length -= block;
  }
  for (; length >= 4; length -= 4, address += 4) total += load<u32>(address);
  if (length & 2) total += load<u16>(address);
  if (length & 1) total += load<u8>(address + length - 1);
  while (total >> 16) total = (total & 0xffff) + (total >> 16);
  return <i32>(((total & 0xff) << 8) | (total >> 8));
}
