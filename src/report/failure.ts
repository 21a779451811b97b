// Errors on their way from the thread that met them to the caller.
import { inspect } from "node:util";
import { type ErrorCode, RingwayError } from "../shm/index.js";
import { KeyError, type Loadable } from "../stage/index.js";

/** Why a run failed, in a form that can be cloned. */
export interface Failure {
  stage: string;
  code: ErrorCode;
  subject: string;
  reason: string;
  /** The original error, which cloning would strip of its name and code. */
  cause?: { name: string; message: string; stack?: string; code?: string };
  /** Only set on the caller's thread, where the original itself can be handed over. */
  thrown?: unknown;
}

/** The original error, as far as it survived cloning. */
export function errorOf({ cause, reason }: Failure): Error {
  return Object.assign(new Error(reason), cause);
}

/** Advice for the errors that a stage's commonest mistakes cause. */
function hintFor(name: string, code: string | undefined): string {
  if (name === "DataCloneError")
    return " Options and results are cloned, so give a shared object by its name.";
  if (code === "ERR_NOT_OWNER" || code === "ERR_STALE_HANDLE")
    return ". A view is of no use once its event is sent or freed, and it is reused for the next: to keep an event, keep its handle.";
  if (code === "ERR_NOT_FOUND")
    return ". A stage finds the objects of its run's arena, which the option arena sets.";
  return "";
}

/** A port's own errors, and those from loading, keep their code. Anything else is the stage's failure. */
export function describeFailure(step: Pick<Loadable, "name" | "kind">, error: unknown): Failure {
  if (error instanceof KeyError) {
    const { subject, code, reason, cause } = error;
    return { ...describeFailure({ name: subject, kind: "stage" }, cause), code, reason };
  }
  const { name, message, stack, code } =
    error instanceof Error
      ? (error as NodeJS.ErrnoException)
      : {
          name: "Error",
          message: typeof error === "string" ? error : inspect(error),
          stack: undefined,
          code: undefined,
        };
  if (error instanceof RingwayError && error.code === "ERR_LOAD_FAILED") {
    return {
      ...describeFailure({ name: step.name, kind: "stage" }, error.cause ?? error.reason),
      code: error.code,
      reason: error.reason,
    };
  }
  const common = {
    stage: step.name,
    cause: { name, message, stack, ...(typeof code === "string" && { code }) },
    thrown: error,
  };
  if (error instanceof RingwayError && step.kind !== "stage") {
    return {
      ...common,
      code: error.code,
      subject: step.name,
      reason: error.subject === step.name ? error.reason : message,
    };
  }
  const isOwn = error instanceof RingwayError && error.subject === step.name;
  return {
    ...common,
    code: "ERR_STAGE_FAILED",
    subject: step.name,
    reason: (isOwn ? error.reason : message) + hintFor(name, code),
  };
}
