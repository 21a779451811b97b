import { describe, expect, test } from "vitest";
import { CHECKS, runCheck } from "./checks/index.js";
import { MEANT_RACES } from "./checks/meant-races.js";

test("each race that is meant has a reason, and a check here that shows it", () => {
  for (const { shownBy, reason } of MEANT_RACES) {
    expect(CHECKS.filter(({ long }) => !long).map(({ name }) => name)).toContain(shownBy);
    expect(reason).toBeTypeOf("string");
  }
});

for (const check of CHECKS.filter(({ long }) => !long)) {
  describe(check.name, () => {
    test("holds in every interleaving", () => {
      const { violation, trace, endings } = runCheck(check);
      expect(violation, trace).toBeUndefined();
      expect(endings).toBeGreaterThan(1);
    });

    for (const bug of check.bugs ?? []) {
      test(`fails, with a trace, if ${bug.name}`, () => {
        const { violation, trace } = runCheck(check, bug);
        expect(violation).toMatch(bug.finds);
        expect(trace).toMatch(bug.omit || check.reclaimsLast ? /DIES/ : / → /);
      });
    }
  });
}
