// Confidence intervals by Student's t.
import type { Estimate } from "./trial.js";

/** The probability that |t| is below √degrees × tan(angle), by the finite series that holds for whole degrees of freedom. */
function probabilityWithin(angle: number, degrees: number): number {
  const isOdd = degrees % 2 === 1;
  const cosine = Math.cos(angle);
  let sum = 0;
  for (let power = degrees % 2, term = isOdd ? cosine : 1; power <= degrees - 2; power += 2) {
    sum += term;
    term *= (cosine * cosine * (power + 1)) / (power + 2);
  }
  return isOdd ? (2 / Math.PI) * (angle + Math.sin(angle) * sum) : Math.sin(angle) * sum;
}

/** How many standard errors the interval reaches to each side, for a mean of `count` values. */
export function reachOf(confidence: number, count: number): number {
  if (count < 2) return NaN;
  let [low, high] = [0, Math.PI / 2];
  for (let i = 0; i < 60; i++) {
    const middle = (low + high) / 2;
    if (probabilityWithin(middle, count - 1) < confidence) low = middle;
    else high = middle;
  }
  return Math.sqrt(count - 1) * Math.tan(low);
}

export function estimate(values: number[], reach: number): Estimate {
  const count = values.length;
  const mean = values.reduce((sum, value) => sum + value, 0) / count;
  const variance = values.reduce((sum, value) => sum + (value - mean) ** 2, 0) / (count - 1);
  const half = reach * Math.sqrt(variance / count);
  return { mean, low: mean - half, high: mean + half, values };
}
