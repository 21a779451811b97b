// WebAssembly's instructions that only compute. An i32 or f64 is a number, and an i64 or v128 a BigInt.

const signed = (value) => BigInt.asIntN(64, value);
const unsigned = (value) => BigInt.asUintN(64, value);
const ctz32 = (a) => (a === 0 ? 32 : 31 - Math.clz32(a & -a));
const clz64 = (a) => (a === 0n ? 64n : BigInt(64 - unsigned(a).toString(2).length));
const saturate = (a, least, most) => (a <= least ? least : a >= most ? most : BigInt(Math.trunc(a) || 0));

function divisor(value) {
  if (!value) throw new Error("the kernel divides by zero");
  return value;
}

const comparisons = (type, suffix, view = (a) => a) => ({
  [`${type}.eq`]: (a, b) => +(a === b),
  [`${type}.ne`]: (a, b) => +(a !== b),
  [`${type}.lt${suffix}`]: (a, b) => +(view(a) < view(b)),
  [`${type}.gt${suffix}`]: (a, b) => +(view(a) > view(b)),
  [`${type}.le${suffix}`]: (a, b) => +(view(a) <= view(b)),
  [`${type}.ge${suffix}`]: (a, b) => +(view(a) >= view(b)),
});

/** Each function takes as many values from the stack as it has parameters. */
export const ARITHMETIC = new Map(
  Object.entries({
    select: (a, b, first) => (first ? a : b),

    ...comparisons("i32", "_s"),
    ...comparisons("i32", "_u", (a) => a >>> 0),
    "i32.eqz": (a) => +(a === 0),
    "i32.clz": (a) => Math.clz32(a),
    "i32.ctz": ctz32,
    "i32.add": (a, b) => (a + b) | 0,
    "i32.sub": (a, b) => (a - b) | 0,
    "i32.mul": (a, b) => Math.imul(a, b),
    "i32.div_s": (a, b) => (a / divisor(b)) | 0,
    "i32.div_u": (a, b) => ((a >>> 0) / divisor(b >>> 0)) | 0,
    "i32.rem_s": (a, b) => (a % divisor(b)) | 0,
    "i32.rem_u": (a, b) => ((a >>> 0) % divisor(b >>> 0)) | 0,
    "i32.and": (a, b) => a & b,
    "i32.or": (a, b) => a | b,
    "i32.xor": (a, b) => a ^ b,
    "i32.shl": (a, b) => a << b,
    "i32.shr_s": (a, b) => a >> b,
    "i32.shr_u": (a, b) => (a >>> b) | 0,
    "i32.rotl": (a, b) => (a << b) | (a >>> -b),
    "i32.wrap_i64": (a) => Number(BigInt.asIntN(32, a)),

    ...comparisons("i64", "_s"),
    ...comparisons("i64", "_u", unsigned),
    "i64.eqz": (a) => +(a === 0n),
    "i64.clz": clz64,
    "i64.ctz": (a) => (a === 0n ? 64n : 63n - clz64(a & -a)),
    "i64.add": (a, b) => signed(a + b),
    "i64.sub": (a, b) => signed(a - b),
    "i64.mul": (a, b) => signed(a * b),
    "i64.div_u": (a, b) => signed(unsigned(a) / divisor(unsigned(b))),
    "i64.and": (a, b) => a & b,
    "i64.or": (a, b) => a | b,
    "i64.xor": (a, b) => a ^ b,
    "i64.shl": (a, b) => signed(a << (b & 63n)),
    "i64.shr_s": (a, b) => a >> (b & 63n),
    "i64.shr_u": (a, b) => signed(unsigned(a) >> (b & 63n)),
    "i64.rotl": (a, b) => signed((a << (b & 63n)) | (unsigned(a) >> (-b & 63n))),
    "i64.extend_i32_s": (a) => BigInt(a),
    "i64.extend_i32_u": (a) => BigInt(a >>> 0),
    "i64.trunc_sat_f64_s": (a) => saturate(a, -(2n ** 63n), 2n ** 63n - 1n),
    "i64.trunc_sat_f64_u": (a) => signed(saturate(a, 0n, 2n ** 64n - 1n)),

    ...comparisons("f64", ""),
    "f64.add": (a, b) => a + b,
    "f64.mul": (a, b) => a * b,
    "f64.div": (a, b) => a / b,
    "f64.min": (a, b) => Math.min(a, b),
    "f64.floor": (a) => Math.floor(a),
    "f64.convert_i64_s": (a) => Number(a),
    "f64.convert_i64_u": (a) => Number(unsigned(a)),

    "i32x4.bitmask": (a) =>
      [0, 1, 2, 3].reduce((bits, i) => bits | (Number((a >> BigInt(32 * i + 31)) & 1n) << i), 0),
  }),
);
