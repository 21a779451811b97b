// Reliable delivery over a link that delays and loses packets, simulated on two threads.
// Usage: npx tsx retransmit.ts [inline]
import { moduleUrl, simulation } from "ringway";
import type receiver from "./receiver-stage.js";
import type sender from "./sender-stage.js";

const options = { count: 20_000, window: 64, timeoutNs: 50e6 };
const link = { delayNs: 20e6, jitterNs: 2e6, loss: 0.1 };

const { results, timeNs, pool } = await simulation({ inline: process.argv[2] === "inline" })
  .stage("sender", moduleUrl<typeof sender>("./sender-stage.js", import.meta.url), {
    thread: "west",
    options,
  })
  .stage("receiver", moduleUrl<typeof receiver>("./receiver-stage.js", import.meta.url), { thread: "east" })
  .link("sender", "receiver", link)
  .link("receiver", "sender", link)
  .run();

console.log(
  `${results.receiver} delivered in ${(timeNs / 1e9).toFixed(6)} s, ${results.sender.retransmissions} retransmissions, ${pool.inUse} not back in the pool`,
);
