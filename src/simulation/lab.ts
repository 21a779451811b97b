// Experiments and the files of results. The code behind both is loaded on the first call.
import type { SimulationReport } from "../report/index.js";
import type { ModuleUrl } from "../stage/index.js";
import type { Replying } from "../threads/index.js";
import type { TrialTask } from "./experiment.js";
import type { ExperimentOptions, ExperimentReport, Trial } from "./trial.js";

/** Runs a trial for every seed and combination of parameters. One that is a module's default export runs on all cores. */
export async function experiment<Parameters = object, Measure extends string = string>(
  trial: ModuleUrl<Trial<Parameters, Measure>> | Trial<Parameters, Measure>,
  options: ExperimentOptions<Parameters> = {},
): Promise<ExperimentReport<Parameters, Measure>> {
  const { runExperiment } = await import("./experiment.js");
  return (await runExperiment(trial as URL | Trial, options)) as ExperimentReport<Parameters, Measure>;
}

/** Writes a simulation's or an experiment's report to a file whose name ends in `.json`, `.csv` or `.html`. */
export async function writeResults(
  path: string,
  report: SimulationReport<unknown> | ExperimentReport<unknown>,
): Promise<void> {
  await (await import("./results/write.js")).write(path, report);
}

/** One run of an experiment, on a worker thread. */
export async function runTrialTask(task: object): Promise<void> {
  await (await import("./experiment.js")).runTrial(task as TrialTask & Replying);
}
