// What an experiment is given, and what it gives back.
import type { AbortOptions } from "../shm/index.js";

/** Runs a model once, with a seed and one value of each parameter, and returns what it has measured. */
export type Trial<Parameters = object, Measure extends string = string> = (
  parameters: Parameters & { seed: number },
) => Record<Measure, number> | Promise<Record<Measure, number>>;

/** The settings of `experiment`: the seeds and parameters to try, and on how many threads. */
export interface ExperimentOptions<Parameters = object> extends AbortOptions {
  /** The seeds, or how many from 1 on; 10 by default. */
  seeds?: number | readonly number[];
  /** The values of each parameter. Every combination runs with every seed. */
  parameters?:
    | { [Name in keyof Parameters]: readonly Parameters[Name][] }
    // The compiler takes all of a typed trial's argument for its parameters, and the seed is not one of them.
    | { [Name in keyof Parameters as Exclude<Name, "seed">]: readonly Parameters[Name][] };
  /** Of the intervals; 0.95 by default. */
  confidence?: number;
  /** One for each core by default. With 0, or a trial that is no module, the runs take turns on the calling thread. */
  threads?: number;
  /** Is called after each run. */
  onProgress?: (done: number, total: number) => void;
}

/** A mean over seeds, with its confidence interval by Student's t. Of one seed, the interval is NaN. */
export interface Estimate {
  mean: number;
  low: number;
  high: number;
  /** In the order of the seeds. */
  values: number[];
}

/** What `experiment` resolves to: an estimate of each measure, for each combination of parameters. */
export interface ExperimentReport<Parameters = object, Measure extends string = string> {
  seeds: number[];
  confidence: number;
  /** One for each combination. The last parameter changes fastest. */
  points: { parameters: Parameters; measures: Record<Measure, Estimate> }[];
}
