// Runs every check, the long ones too, or those whose names contain an argument. With --bugs, shows the planted bugs' traces.
import { parseArgs } from "node:util";
import { CHECKS, runCheck } from "./checks/index.js";

const { values, positionals } = parseArgs({ options: { bugs: { type: "boolean" } }, allowPositionals: true });
const chosen = CHECKS.filter(
  ({ name }) => positionals.length === 0 || positionals.some((each) => name.includes(each)),
);
if (chosen.length === 0) {
  console.error(`No check has such a name. There are:\n${CHECKS.map(({ name }) => name).join("\n")}`);
  process.exit(2);
}

for (const check of chosen) {
  for (const bug of values.bugs ? (check.bugs ?? []) : [undefined]) {
    const start = process.cpuUsage();
    const { states, endings, violation, trace } = runCheck(check, bug);
    const seconds = (process.cpuUsage(start).user / 1e6).toFixed(1);
    const isRight = bug ? bug.finds.test(violation ?? "") : violation === undefined;
    if (!isRight) process.exitCode = 1;
    const outcome = violation ?? `${states} states, ${endings} endings, ${seconds} s`;
    console.log(`${isRight ? "ok  " : "FAIL"} ${check.name}${bug ? `, where ${bug.name}` : ""}: ${outcome}`);
    if (trace) console.log(`${trace}\n`);
  }
}
