import { describe, expect, test } from "vitest";
import { explore } from "./checker/index.js";
import { CHECKS } from "./checks/index.js";

for (const check of CHECKS.filter(({ long }) => !long)) {
  describe(check.name, () => {
    test("holds in every interleaving", () => {
      const { violation, trace, endings } = explore(check);
      expect(violation, trace).toBeUndefined();
      expect(endings).toBeGreaterThan(1);
    });

    for (const bug of check.bugs ?? []) {
      test(`fails, with a trace, if ${bug.name}`, () => {
        const { violation, trace } = explore(check, bug);
        expect(violation).toMatch(bug.finds);
        expect(trace).toMatch(bug.omit || check.reclaimsLast ? /DIES/ : / → /);
      });
    }
  });
}
