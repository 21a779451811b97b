// What a stage that keeps state needs of the way in which its workers share the input. A stage's module is loaded on its
// own threads, after the pipeline has been laid out, so a need is checked there and cannot choose the layout.
import { checkChoice, invalidArgument, RingwayError } from "../shm/index.js";
import type { StageSite } from "./context.js";
import type { StageSettings } from "./definition.js";

type Site = Pick<StageSite, "name" | "worker" | "workers" | "sharing" | "log">;

/** Throws if the stage would give wrong results where it has been placed. */
export function checkNeeds({ name, workers, sharing }: Site, { needs }: StageSettings): void {
  if (needs !== undefined) checkChoice(name, "needs", needs, ["flow", "key", "one worker", "nothing"]);
  if (workers === 1) return;
  if (needs === "one worker")
    throw invalidArgument(name, "workers", "1, since it needs all of its input in one place", workers);
  const refuse = (reason: string): never => {
    throw new RingwayError("ERR_INVALID_ARGUMENT", name, reason);
  };
  if (needs === "flow" && sharing === "loose")
    refuse(`needs each flow on one of its ${workers} workers; give it order: "flow", or a key`);
  if (needs === "key" && (sharing === "loose" || sharing === "flow"))
    refuse(`needs a key to choose among its ${workers} workers`);
}

/** For a stage that has made a flow table. Its author has probably not thought of several workers, unless it has `needs`. */
export function warnOfPartedFlows(site: Site, { needs }: StageSettings): void {
  if (needs !== undefined || site.workers === 1 || site.sharing !== "loose" || site.worker > 0) return;
  site.log(
    `has a flow table on each of its ${site.workers} workers, and a flow's packets go to any of them; ` +
      'give it order: "flow" or a key, or if that is meant, define it with { needs: "nothing" }',
  );
}
