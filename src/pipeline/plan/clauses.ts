// Finding and replacing a step among the builder's clauses, however deep in their branches it is.
import type { Clause, WantedStep } from "./plan.js";

/** The steps that are stages, or sources that may be. */
export function stagesIn(clauses: readonly Clause[]): WantedStep[] {
  return clauses.flatMap((clause) => {
    if (clause.kind === "branch") return Object.values(clause.routes).flatMap(stagesIn);
    return clause.kind !== "drops" && clause.kind !== "sink" && clause.traits === undefined ? [clause] : [];
  });
}

export function replaced(clauses: readonly Clause[], step: WantedStep, by: WantedStep): Clause[] {
  return clauses.map((clause) => {
    if (clause.kind !== "branch") return clause === step ? by : clause;
    const routes = Object.entries(clause.routes).map(([name, route]) => [name, replaced(route, step, by)]);
    return { kind: "branch", routes: Object.fromEntries(routes) };
  });
}
