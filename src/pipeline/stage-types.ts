// How the types of a stage's result and of what it emits reach the builder, and from there the report and `emitted()`.
import type { Emits, ModuleUrl, StageDefinition } from "../stage/index.js";

/** A stage, or the URL of a module that exports one. */
export type StageSpecifier<Options, Result, Emitted> =
  | ModuleUrl<StageDefinition<Options, Result> & Emits<Emitted>>
  | (StageDefinition<Options, Result> & Emits<Emitted>);

/** What a stage adds to the type of the results: those of its workers, and the type of what it emits if it has declared that. */
export type ResultsOf<Name extends string, Result, Emitted> = Record<
  Name,
  (string extends Name ? unknown : Result)[] & (unknown extends Emitted ? unknown : Emits<Emitted>)
>;

/** What one stage's results say that it emits. Every type fits the optional mark, so its key is looked for first. */
type Declared<Result> = Result extends unknown
  ? keyof Emits<unknown> extends keyof Result
    ? Result extends Emits<infer Emitted>
      ? Emitted
      : never
    : never
  : never;

/** The type of what the stages with these results have declared that they emit. */
export type EmittedBy<Result> = [Declared<Result>] extends [never] ? unknown : Declared<Result>;
