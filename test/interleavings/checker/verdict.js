// Holds the races that a search has found against the list of those that are meant.

function allows({ within, field, one, other }, check, race) {
  const [a, b] = race.sites;
  const isPair = (one.test(a) && other.test(b)) || (one.test(b) && other.test(a));
  return within.test(check.name) && field.test(race.field) && isPair;
}

/** Adds to `explore`'s result a `violation` for races that are not in `meant`, or for an entry that the check no longer shows. */
export function judgeRaces(result, check, meant) {
  if (result.violation) return result;
  const unmeant = result.races.filter((race) => !meant.some((entry) => allows(entry, check, race)));
  if (unmeant.length > 0) {
    const violation = unmeant.map(({ name }) => `a data race on ${name}`).join("\n");
    return { ...result, violation, trace: unmeant[0].trace() };
  }
  const stale = meant.find(
    (entry) => entry.shownBy === check.name && !result.races.some((race) => allows(entry, check, race)),
  );
  return stale
    ? { ...result, violation: `the race on ${stale.field} is listed, and no longer occurs` }
    : result;
}
