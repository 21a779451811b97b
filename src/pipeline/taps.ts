// Copying what passes an edge of a pipeline to a sink of its own.
import { compileFilter } from "../filter/index.js";
import { defineStage, type StageDefinition, stockStage } from "../stage/index.js";

/** The settings of `tap` and `tapDrops`. */
export interface TapOptions {
  /** Takes only the packets that this expression in tcpdump's language keeps. */
  filter?: string;
}

export const TAP_OUTPUT = "tap";

/** It sends a copy, since a reference would make the bytes read-only for the stages that follow. Messages only pass. */
export const tapStage = stockStage("tap", (filter: string | undefined): StageDefinition => {
  const matches = filter === undefined ? undefined : compileFilter(filter);
  return defineStage(({ out, output, counter }) => {
    const tap = output(TAP_OUTPUT);
    const missed = counter("not copied");
    return {
      packet(packet) {
        if (matches?.(packet) !== false) {
          const copy = packet.copy();
          if (copy === undefined) missed.add();
          else tap.send(copy);
        }
        out.send(packet);
      },
      message: out.send,
    };
  });
});
