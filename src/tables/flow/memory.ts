// A flow table's arrays, and the kernel that looks up its bursts in them.
import { FlowSearch, instantiateFlowKernel } from "../../kernel/index.js";
import { SECRETS } from "./hash.js";

// Each WebAssembly memory reserves about 10 GB of addresses, and a simulation may have thousands of tables. So only a few
// tables of a thread get a kernel whatever their size, and the rest only if they have room for more flows than `LARGE`.
const LARGE = 1 << 16;
let spareKernels = 8;
const smallTables = new FinalizationRegistry(() => spareKernels++);

/** Whether a new table is one of those few, which it then is for as long as it lives. */
export function claimKernel(table: object): boolean {
  if (spareKernels === 0) return false;
  spareKernels--;
  smallTables.register(table, undefined);
  return true;
}

export interface MemoryPlan {
  /** How many flows it has room for. */
  room: number;
  isTwoWay: boolean;
  hasClaimedKernel: boolean;
  /** The lengths of the arrays, in words. */
  slots: number;
  flows: number;
  tails: number;
}

/** What looks up the bursts of a table. Its arrays lie in the table's memory. */
export interface BurstKernel {
  readonly keys: Int32Array;
  readonly hashes: Int32Array;
  readonly numbers: Int32Array;
  /** Fills `hashes` and `numbers` for so many of `keys`. */
  readonly find: (count: number) => void;
}

export interface TableMemory {
  slots: Int32Array;
  flows: Int32Array;
  tails: Int32Array;
  kernel: BurstKernel | undefined;
}

/** Makes a table's arrays, full of zeros. Where it cannot have a WebAssembly memory, it does without a kernel. */
export function allocate({ room, isTwoWay, hasClaimedKernel, slots, flows, tails }: MemoryPlan): TableMemory {
  const flowsAt = FlowSearch.Slots + 4 * slots;
  const tailsAt = flowsAt + 4 * flows;
  const instance = hasClaimedKernel || room > LARGE ? instantiateFlowKernel(tailsAt + 4 * tails) : undefined;
  if (!instance)
    return {
      slots: new Int32Array(slots),
      flows: new Int32Array(flows),
      tails: new Int32Array(tails),
      kernel: undefined,
    };
  const wordsAt = (start: number, end: number): Int32Array =>
    new Int32Array(instance.buffer, start, (end - start) / 4);
  const header = wordsAt(0, FlowSearch.Hashes);
  header.set(SECRETS, FlowSearch.Secrets >> 2);
  header[FlowSearch.SlotBits >> 2] = 31 - Math.clz32(slots);
  header[FlowSearch.Flows >> 2] = flowsAt;
  header[FlowSearch.FlowSize >> 2] = (4 * flows) / room;
  header[FlowSearch.Tails >> 2] = tailsAt;
  header[FlowSearch.TailShift >> 2] = isTwoWay ? 0 : 1;
  return {
    slots: wordsAt(FlowSearch.Slots, flowsAt),
    flows: wordsAt(flowsAt, tailsAt),
    tails: wordsAt(tailsAt, tailsAt + 4 * tails),
    kernel: {
      keys: wordsAt(FlowSearch.Keys, FlowSearch.Slots),
      hashes: wordsAt(FlowSearch.Hashes, FlowSearch.Numbers),
      numbers: wordsAt(FlowSearch.Numbers, FlowSearch.Heads),
      find: instance.findFlows,
    },
  };
}
