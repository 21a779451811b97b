/** The complaints, among pairs of a condition and a complaint, whose condition is false. */
export const missesOf = (...checks) => checks.filter(([holds]) => !holds).map(([, complaint]) => complaint);
