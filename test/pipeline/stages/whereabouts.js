// Passes packets on, and returns the cores that its thread may use and how often it has gone to sleep. Linux only.
import { readFileSync } from "node:fs";
import { defineStage } from "ringway";

const status = (name) =>
  new RegExp(`^${name}:\\s*(.*)`, "m").exec(readFileSync("/proc/thread-self/status", "utf8"))[1];

export default defineStage(({ out }) => {
  const sleeps = [];
  return {
    packet(packet) {
      sleeps.push(Number(status("voluntary_ctxt_switches")));
      out.send(packet);
    },
    end: () => ({
      cores: status("Cpus_allowed_list"),
      sleeps: sleeps.slice(1).filter((count, i) => count > sleeps[i]).length,
    }),
  };
});
