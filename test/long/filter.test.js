// Random filter expressions, against tcpdump and in the kernel.
import { fileURLToPath } from "node:url";
import { describe, expect, test } from "vitest";
import { checkTally, compareOnCapture, compareOnGenerated, newTally } from "../filter/referee.js";
import { LINK_TYPES } from "../support/filters.js";
import { hasTool, REAL_CAPTURES, scratch } from "../support/index.js";
import { CAN_RUN, namespace, wire } from "../support/namespaces.js";

const path = scratch();

describe.skipIf(!hasTool("tcpdump"))("random expressions keep what tcpdump keeps", () => {
  test("of generated frames of every link type, half of them cut short", async () => {
    const tally = newTally();
    for (const linkType of LINK_TYPES)
      await compareOnGenerated(path("frames.pcap"), linkType, linkType === 1 ? 350 : 30, tally);
    checkTally(tally, 740, 0.65);
  });

  test.skipIf(REAL_CAPTURES.length === 0)("of real captures", async () => {
    const tally = newTally();
    for (const { path } of REAL_CAPTURES) await compareOnCapture(path, tally);
    checkTally(tally, 380, 0.35);
  });
});

describe.skipIf(!CAN_RUN)("in a network namespace", () => {
  async function inKernel(port, count) {
    const host = namespace();
    wire(host, "near", host, "far");
    const script = fileURLToPath(new URL("../filter/kernel.js", import.meta.url));
    const seed = process.env.RINGWAY_SEED ?? 1;
    const { stdout, stderr, status } = await host.start(process.execPath, script, port, count, seed).done;
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout);
  }

  test("the kernel rejects what the filter does, with the VLAN tags that it strips, and nothing else", async () => {
    const { named, random, tagged } = await inKernel("iface:far", 120);
    expect(tagged).toBeGreaterThan(20);
    // The port counts only what the kernel has let through in vain.
    for (const { expression, kept, inVain } of named)
      expect([kept > 0, inVain], expression).toEqual([true, 0]);
    expect(random.filter(({ kept }) => kept > 0).length).toBeGreaterThan(70);
    expect(random.filter(({ inVain }) => inVain === 0).length).toBeGreaterThan(95);
  });

  test("so it does behind the cooked headers of all interfaces, where it leaves tagged frames to the port", async () => {
    const { named, random, tagged } = await inKernel("iface:any", 50);
    for (const { expression, kept, inVain } of named)
      expect([kept > 0, inVain <= tagged], expression).toEqual([true, true]);
    expect(random.filter(({ kept }) => kept > 0).length).toBeGreaterThan(25);
  });
});
