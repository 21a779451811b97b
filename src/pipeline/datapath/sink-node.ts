import { Counter } from "../../pktio/index.js";
import { Slot } from "../state/index.js";
import { Inlet } from "./inlet.js";
import { PortNode } from "./port-node.js";

export class SinkNode extends PortNode {
  private readonly inlet = new Inlet(
    this.host.pool.arena,
    this.plan.inlets,
    this.host.control.input(this.plan.index),
  );
  private closing = false;

  async open(): Promise<void> {
    const { giveUpSignal: signal, control } = this.host;
    await this.openPort({ mode: "transmit", signal, linkType: control.linkType });
  }

  armSignals(): void {
    if (!this.pending) this.inlet.armSignals();
  }

  override settle(): void {
    if (!this.closing) this.port!.flush();
    super.settle();
  }

  async close(): Promise<void> {
    // A consumer on the calling thread may still be looking at one of the packets.
    if (this.pending && "definition" in this.plan.step.target!) await this.port!.close().catch(() => {});
    this.discard(this.inlet.release());
    await this.closePort();
  }

  protected advance(): boolean {
    const { inlet } = this;
    const port = this.port!;
    if (this.pending) return false;
    if (this.closing) return (this.done = true);
    const fresh = inlet.at === inlet.end;
    if (!inlet.refill()) {
      if (!inlet.drained) return false;
      // Closed now, and not with the thread: a port downstream may be waiting for this one's end.
      this.closing = true;
      this.waitFor(this.isShared ? port.endTransmit() : port.close());
      return true;
    }
    if (fresh) this.add(Slot.Received, inlet.end);
    if (inlet.at === inlet.end) return true;
    try {
      const count = port.transmit(inlet.items, inlet.at, inlet.end);
      inlet.at += count;
      if (count === 0) this.waitFor(port.ready("transmit"));
    } finally {
      this.copyCount(Slot.Sent, port.counters, Counter.TxPackets);
      this.copyCount(Slot.Bytes, port.counters, Counter.TxBytes);
    }
    return true;
  }
}
