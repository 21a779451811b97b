// Sends the spells of traffic that its input orders. It is a stage and not a port, since a port
// that has nothing due is left to the event loop, whose lateness would hide the pipeline's.
import { defineStage, Packet, type PacketHandle, Port } from "../../index.js";
import { type Board, clock, EPOCH_SECONDS, readClock, type Spell } from "./protocol.js";
import { loopedPort, type Recording } from "./recording.js";

const BURST = 256;
/** A sleeping thread wakes late, so it polls for this long before a packet is due. */
const POLL_NS = 300_000;
/** How long to wait for an empty pool. */
const RETRY_NS = 100_000;

export type Traffic = { size: number; flows: number } | Recording;

export default defineStage<{ traffic: Traffic; board: Board }>(
  async ({ arena, pool, out, timers, options: { traffic, board } }) => {
    const generator = await Port.open<unknown>(
      "frames" in traffic ? loopedPort(traffic) : `gen:size=${traffic.size},flows=${traffic.flows}`,
      { pool, mode: "receive" },
    );
    const burst = arena.createBurst<PacketHandle>(BURST);
    const view = new Packet(arena);
    const timer = timers.alloc()!;
    // The schedule never slips: a packet that is held up keeps its due time, and so its wait is counted.
    // They start as fractions, or V8 would compile the code again when the first large number came.
    const next = { dueNs: 0.5, gapNs: 0.5, left: 0.5 };

    const send = (count: number): void => {
      for (let i = 0; i < count; i++, next.dueNs += next.gapNs) {
        const seconds = Math.floor(next.dueNs / 1e9);
        view.bind(burst[i]).setTimestamp(EPOCH_SECONDS + seconds, (next.dueNs - seconds * 1e9) | 0);
        out.send(view);
      }
      next.left -= count;
    };

    return {
      packet(order) {
        const {
          count,
          gapNs,
          slot,
          leadIn = 0,
        } = JSON.parse(Buffer.from(order.toBytes()).toString()) as Spell;
        order.free();
        next.left = count;
        next.gapNs = gapNs;
        readClock(board);
        next.dueNs = clock[0] + POLL_NS;
        if (slot !== undefined) {
          // Each slot starts between two packets, so that rounding cannot move one across.
          board.starts[slot] = next.dueNs + (leadIn - 0.5) * gapNs;
          board.starts[slot + 1] = next.dueNs + (count - 0.5) * gapNs;
        }
        timers.set(timer, 0);
      },
      timeout() {
        readClock(board);
        const now = clock[0];
        if (next.gapNs === 0) next.dueNs = now;
        const due = next.gapNs === 0 ? BURST : Math.floor((now - next.dueNs) / next.gapNs) + 1;
        const made = due > 0 ? generator.receive(burst, 0, Math.min(due, next.left, BURST) | 0) : 0;
        send(made);
        if (next.left === 0) return;
        timers.set(timer, due > 0 && made === 0 ? RETRY_NS : Math.max(0, next.dueNs - now - POLL_NS));
      },
      close: () => generator.close(),
    };
  },
  { timers: { capacity: 1, resolutionNs: 100 } },
);
