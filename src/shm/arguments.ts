// Checks on what users pass in. Each error names the object and the parameter.
import { RingwayError } from "./errors.js";

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "function") return "a function";
  return typeof value === "object" && value !== null
    ? `an instance of ${value.constructor?.name ?? "Object"}`
    : String(value);
}

export function invalidArgument(
  subject: string,
  parameter: string,
  rule: string,
  value: unknown,
): RingwayError {
  return new RingwayError(
    "ERR_INVALID_ARGUMENT",
    subject,
    `${parameter} must be ${rule}, not ${show(value)}`,
  );
}

export function checkInteger(
  subject: string,
  parameter: string,
  value: number,
  min: number,
  max: number,
): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidArgument(subject, parameter, `an integer from ${min} to ${max}`, value);
}

export function checkChoice<T extends string>(
  subject: string,
  parameter: string,
  value: T,
  choices: readonly T[],
): T {
  if (choices.includes(value)) return value;
  throw invalidArgument(subject, parameter, `one of ${choices.join(", ")}`, value);
}

/** Checks that `start` and `end` delimit part of an array of `length` items. */
export function checkSlice(subject: string, start: number, end: number, length: number): void {
  if (start >>> 0 !== start || end >>> 0 !== end || start > end || end > length)
    refuseSlice(subject, start, end, length);
}

function refuseSlice(subject: string, start: number, end: number, length: number): never {
  throw invalidArgument(subject, "start and end", `a range within 0 to ${length}`, `${start} to ${end}`);
}

/** Refuses a misspelt option, which would otherwise leave a default in force unnoticed. */
export function checkOptions(subject: string, options: object, known: readonly string[]): void {
  if (typeof options !== "object" || options === null)
    throw invalidArgument(subject, "the options", `an object, such as { ${known[0]} }`, options);
  for (const key of Object.keys(options)) checkChoice(subject, "an option", key, known);
}

export function roundUp(value: number, multiple: number): number {
  return Math.ceil(value / multiple) * multiple;
}

export function nextPowerOfTwo(value: number): number {
  return value <= 1 ? 1 : 2 ** (32 - Math.clz32(value - 1));
}
