// An endpoint of a pipeline's own, as its source. bus-line.ts has the protocol.
import type { Address } from "../../bus/index.js";
import {
  definePort,
  END_OF_INPUT,
  type PortContext,
  type PortDefinition,
  type PortDriver,
} from "../../pktio/index.js";
import type { MessageHandle, PacketHandle } from "../../pool/index.js";
import { type Burst, checkInteger, encodeName, RingwayError } from "../../shm/index.js";
import { stockStage } from "../../stage/index.js";
import { BusLine, Kind } from "./bus-line.js";

/** The settings of `from(bus, …)`. */
export interface BusSourceOptions {
  /** The name of the endpoint that the pipeline creates. */
  endpoint: string;
  /** The input ends when this many pipelines have sent their last; 1 by default. With `Infinity`, one that fails is only a warning. Other endpoints may send too, and end nothing. */
  senders?: number;
}

/** A pipeline that sends here. */
interface Sender {
  readonly address: Address;
  taken: number;
  /** What it has been told of that, or -1. */
  told: number;
  hasEnded: boolean;
}

/** A stopped source tries so often to tell its senders how far it has got. */
const PARTING_TRIES = 50;

class BusSource implements PortDriver {
  private readonly line: BusLine;
  private readonly senders = new Map<Address, Sender>();
  private readonly rank = Math.random();
  private finished = 0;
  private lost = 0;
  private state: "running" | "stopping" | "closed to new messages" = "running";
  private partingTries = 0;

  constructor(
    private readonly context: PortContext,
    bus: string,
    private readonly options: Required<BusSourceOptions>,
  ) {
    this.line = new BusLine(context, bus, options.endpoint);
  }

  receive(into: Burst<PacketHandle>, start: number, end: number): number {
    const { line } = this;
    if (this.state === "stopping" && !this.leave()) return 0;
    const last = start + line.queue.popBurst(into as Int32Array as Burst<MessageHandle>, start, end);
    let kept = start;
    for (let at = start; at < last; at++)
      if (this.admit(into[at] as number as MessageHandle)) into[kept++] = into[at];
    if (this.state === "running") this.confirm();
    if (kept > start || line.queue.size > 0) return kept - start;
    if (this.state !== "running") return END_OF_INPUT;
    if (this.senders.size > 0) return 0;
    if (this.lost > 0)
      throw new RingwayError(
        "ERR_PEER_LOST",
        this.context.name,
        "a pipeline that sent to it has gone before its end",
      );
    return this.finished >= this.options.senders ? END_OF_INPUT : 0;
  }

  ready(): Promise<unknown> {
    // A sender waits only for its first answer and its last.
    const isAwaited = ({ told, taken, hasEnded }: Sender): boolean => told < 0 || (hasEnded && told < taken);
    return this.state === "stopping" || [...this.senders.values()].some(isAwaited)
      ? this.line.retry()
      : this.line.wait();
  }

  stop(): void {
    if (this.state === "running") this.state = "stopping";
  }

  /** A source that has reached its `count` has not been stopped, and says goodbye here. */
  async close(): Promise<void> {
    const isAborting = this.context.run!.isAborting();
    while (!isAborting && this.state !== "closed to new messages" && !this.leave()) await this.line.retry();
    // Pipelines count their own.
    const left = this.line.close().filter((sender) => !this.senders.has(sender));
    if (left.length > 0) this.context.drop(isAborting ? "aborted" : "stopped", left.length);
  }

  /** Whether a message is for the pipeline. If not, it has been dealt with. */
  private admit(handle: MessageHandle): boolean {
    const { line, senders } = this;
    const isNotice = line.isNotice(handle);
    const address = line.notice.raw.sender;
    const sender = senders.get(address);
    if (!isNotice && (!sender || this.state === "running")) {
      if (sender) sender.taken++;
      return true;
    }
    // What a pipeline has sent after the Leaving is that pipeline's to count.
    const kind = isNotice ? line.notice.ringwayNotice : undefined;
    if (kind === Kind.Hello && !sender && this.state === "running") {
      senders.set(address, { address, taken: 0, told: -1, hasEnded: false });
      line.monitorWithNotice(address);
      return false;
    }
    if (sender && kind === Kind.End) sender.hasEnded = true;
    if (sender && kind === Kind.Gone) {
      senders.delete(address);
      if (sender.hasEnded) this.finished++;
      else if (this.options.senders < Infinity) this.lost++;
      else this.context.warn("senders that went before their end", 1);
    }
    line.pool.free(handle);
    return false;
  }

  private confirm(): void {
    this.senders.forEach(this.confirmTo);
  }

  private readonly confirmTo = (sender: Sender): void => {
    if (sender.told < sender.taken && this.line.tell(sender.address, Kind.Taken, sender.taken, this.rank))
      sender.told = sender.taken;
  };

  /** Says goodbye, and ends the endpoint. What other endpoints have put in its queue is still received. */
  private leave(): boolean {
    const untold = [...this.senders.values()].filter((sender) => sender.told !== Infinity);
    for (const sender of untold)
      if (this.line.tell(sender.address, Kind.Leaving, sender.taken, this.rank)) sender.told = Infinity;
    if (untold.some((sender) => sender.told !== Infinity) && ++this.partingTries < PARTING_TRIES)
      return false;
    this.line.endpoint.destroy();
    this.state = "closed to new messages";
    return true;
  }
}

export const busSource = stockStage(
  "bus source",
  (bus: string, { endpoint, senders = 1 }: BusSourceOptions): PortDefinition => {
    encodeName(endpoint);
    if (senders !== Infinity) checkInteger(endpoint, "senders", senders, 1, 65536);
    return definePort((context) => new BusSource(context, bus, { endpoint, senders }), { live: true });
  },
);
