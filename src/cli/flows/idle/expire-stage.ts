import { setTimeout as delay } from "node:timers/promises";
import { defineStage, FLOW_KEY_WORDS, Packet } from "../../../index.js";
import { Total } from "../table.js";
import { ExpiringTable } from "./expiring-table.js";
import {
  Batch,
  RECORD_KEY,
  RECORD_SIZE,
  RECORD_TOTALS,
  RECORDS_PER_BATCH,
  Time,
  TIME_ONLY,
} from "./protocol.js";

/** How soon batches that found the pool exhausted are tried again. */
const RETRY_MS = 2;

/** Counts its share of the flows, and sends their records on in batches as they end. */
export default defineStage<{ worker: number; idleSeconds: number }>(
  ({ arena, pool, options, out, timers }) => {
    const packet = new Packet(arena);
    const retry = timers.alloc()!;
    /** A jump of the clock can end more flows at once than the pool has room for. */
    let unsent: Uint8Array[] = [];
    let firstUnsent = 0;
    const batch = new Float64Array(Batch.Size + RECORDS_PER_BATCH * RECORD_SIZE);
    const batchWords = new Int32Array(batch.buffer);
    let end: number = Batch.Size;
    let closed = false;

    const flows = new ExpiringTable(options.idleSeconds, (flow, tick) => {
      const { keys, totals } = flows.table;
      batch[end] = tick;
      for (let i = 0; i < Total.Size; i++) batch[end + RECORD_TOTALS + i] = totals[flow * Total.Size + i];
      for (let i = 0; i < FLOW_KEY_WORDS; i++)
        batchWords[2 * (end + RECORD_KEY) + i] = keys[flow * FLOW_KEY_WORDS + i];
      // Timers expire in order, so no earlier tick's record can follow, unless the clock has yet to reach it.
      if ((end += RECORD_SIZE) === batch.length) seal(Math.min(tick - 1, flows.now));
    });

    function seal(through: number): void {
      batch[Batch.Through] = through;
      unsent.push(new Uint8Array(batch.buffer.slice(0, 8 * end)));
      end = Batch.Size;
    }

    /** False if some are left. */
    function sendBatches(): boolean {
      for (; firstUnsent < unsent.length; firstUnsent++) {
        const handle = pool.alloc(unsent[firstUnsent].length);
        if (handle === undefined) return false;
        packet.bind(handle).copyIn(0, unsent[firstUnsent]);
        packet.mark = options.worker;
        out.send(packet);
      }
      unsent = [];
      firstUnsent = 0;
      return true;
    }

    function sendOrRetry(): void {
      if (unsent.length > 0 && !sendBatches()) timers.set(retry, RETRY_MS * 1e6);
    }

    return {
      packet(input) {
        const area = input.userArea;
        flows.advance(arena.view.getFloat64(area + Time.Ticks, true));
        if (input.mark === TIME_ONLY) seal(flows.now);
        else flows.add(input, arena.view.getFloat64(area + Time.Rest, true));
        input.free();
        sendOrRetry();
      },
      timeout: sendOrRetry,
      async end() {
        flows.finish();
        seal(Infinity);
        while (!closed && !sendBatches()) await delay(RETRY_MS);
      },
      close: () => void (closed = true),
    };
  },
);
