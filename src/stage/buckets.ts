// The buckets of a stage's histograms and of a link's delays. A bucket's number is the leading bits of a float: its sign, its
// exponent and seven bits of its fraction. So no range has to be declared, and every bucket is narrower than 1% of its values.

const FRACTION_BITS = 7;
/** How many bits of a float's upper word are left out of its bucket's number. */
const FINE_BITS = 20 - FRACTION_BITS;
/** So many buckets lie between one power of two and the next. */
export const OCTAVE = 1 << FRACTION_BITS;

const bits = new DataView(new ArrayBuffer(8));

/** Of values that are not negative, the numbers rise with the value. */
export function bucketOf(value: number): number {
  bits.setFloat64(0, value);
  return bits.getInt32(0) >> FINE_BITS;
}

/** The value at a bucket's edge that is nearer to 0. */
export function edgeOf(bucket: number): number {
  return floatOf(bucket << FINE_BITS);
}

/** The value in a bucket's middle, which is within 0.4% of all its others. */
export function middleOf(bucket: number): number {
  return floatOf((2 * bucket + 1) << (FINE_BITS - 1));
}

function floatOf(upperWord: number): number {
  bits.setInt32(0, upperWord);
  bits.setInt32(4, 0);
  return bits.getFloat64(0);
}
