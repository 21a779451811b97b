// Where the code of a stage or port comes from.
import { isPortName, type PortDefinition, type PortName, resolvePort } from "../pktio/index.js";
import { invalidArgument } from "../shm/index.js";
import type { StageDefinition } from "./definition.js";
import { type StockCall, stockCallOf } from "./stock.js";

export type StepKind = "source" | "stage" | "sink";

/** Only the caller's thread can be given a definition itself; the others load a module. */
export type Target =
  | { port: PortName }
  | { module: string }
  | { stock: StockCall }
  | { definition: PortDefinition<unknown> | StageDefinition<unknown, unknown> };

/** What is needed to load a step, and to name it in an error. */
export interface Loadable {
  /** A relay is a stage that a pipeline's planner adds, which passes everything on. */
  kind: StepKind | "relay";
  name: string;
  target: Target | undefined;
}

/** The functions by which the definition of a step is known. A source can be a port or a stage. */
export function keysOf(kind: StepKind): string[] {
  return [...(kind === "stage" ? [] : ["openDriver"]), ...(kind === "sink" ? [] : ["setUpStage"])];
}

function adviceForStage(code: unknown): string {
  if (typeof code === "string") return " (new URL(path, import.meta.url) makes a URL of a path)";
  return typeof code === "function" ? " (a stock stage's function must be called)" : "";
}

/** Where a step's code comes from, and the name that this suggests. */
export function locate(kind: StepKind, code: unknown): { target: Target; name: string } {
  if (code instanceof URL) {
    const file = code.protocol === "file:" ? /([^/]+?)(\.[cm]?[jt]s)?$/.exec(code.pathname) : null;
    return { target: { module: code.href }, name: file ? decodeURIComponent(file[1]) : kind };
  }
  if (isPortName(code) && (kind === "source" || (kind === "sink" && typeof code === "string"))) {
    return {
      target: { port: typeof code === "string" ? code : [...code] },
      name: resolvePort(code, kind === "sink" ? "transmit" : "receive").name,
    };
  }
  if (typeof code === "object" && code !== null && keysOf(kind).some((key) => key in code)) {
    const stock = stockCallOf(code);
    if (stock) return { target: { stock }, name: stock.name };
    return { target: { definition: code as PortDefinition<unknown> }, name: kind };
  }
  const rule =
    kind === "stage"
      ? `a module's URL or the result of defineStage()${adviceForStage(code)}`
      : "a port's string, a module's URL or the result of definePort()";
  throw invalidArgument("pipeline", `a ${kind}`, rule, code);
}
