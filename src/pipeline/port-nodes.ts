// The nodes at a pipeline's two ends.
import { Counter, Port, type PortDefinition, type PortOptions } from "../pktio/index.js";
import type { PacketHandle } from "../pool/index.js";
import { armSignal } from "../shm/index.js";
import { RunState, Slot } from "./control.js";
import { Inlet } from "./inlet.js";
import { loadDefinition } from "./load.js";
import { Node } from "./node.js";
import { BURST, Outlet } from "./outlet.js";
import { MAIN_OUTPUT } from "./plan.js";

abstract class PortNode extends Node {
  protected port: Port | undefined;

  protected async openPort(options: Pick<PortOptions, "mode" | "signal" | "linkType">): Promise<Port> {
    const { step } = this.plan;
    const port =
      "port" in step.target!
        ? step.target.port
        : await loadDefinition<PortDefinition<unknown>>(step, "openDriver");
    return (this.port = await Port.open(port, {
      ...options,
      pool: this.host.pool,
      name: step.name,
      options: step.options,
    }));
  }

  protected async closePort(): Promise<void> {
    const { port } = this;
    try {
      await port?.close();
    } finally {
      for (const [reason, count] of Object.entries(port?.stats().drops ?? {})) this.countDrop(reason, count);
    }
  }
}

export class SourceNode extends PortNode {
  private readonly outlet = new Outlet(
    this.host.pool.arena,
    this.plan.step.name,
    this.plan.outlets[MAIN_OUTPUT],
  );
  private readonly burst = this.host.pool.arena.borrowBurst<PacketHandle>(BURST);
  private stopped = false;
  private ended = false;

  async open(): Promise<void> {
    const { stopSignal: signal, control } = this.host;
    try {
      control.linkType = (await this.openPort({ mode: "receive", signal })).linkType;
    } catch (error) {
      if (!signal.aborted || error !== signal.reason) throw error;
      this.ended = true;
    }
  }

  armSignals(): void {
    this.outlet.armSignals();
    if (this.starved) armSignal(this.host.pool.arena, this.host.pool.freed);
  }

  close(): Promise<void> {
    this.discard(this.outlet.release());
    this.host.pool.arena.returnBurst(this.burst);
    return this.closePort();
  }

  protected step(): boolean {
    const { outlet } = this;
    const flushed = outlet.flush();
    if (this.ended) {
      if (!outlet.empty) return flushed;
      outlet.close();
      return (this.done = true);
    }
    const port = this.port!;
    if (!this.stopped && this.host.control.state !== RunState.Running) {
      this.stopped = true;
      port.stop();
      return true;
    }
    // A stopped port is asked again without waiting for it, since it may have ended.
    if (outlet.blocked || (this.pending && !this.stopped)) return flushed;
    return this.receive(port) || flushed;
  }

  private receive(port: Port): boolean {
    const { burst, outlet } = this;
    let count = 0;
    try {
      count = port.receive(burst);
      this.ended = port.ended;
    } catch (error) {
      this.host.failSoftly(this.plan, error);
      this.ended = true;
    }
    const wasStarved = this.starved;
    this.starved = port.starved && !this.ended;
    if (count === 0) {
      if (!this.ended && !this.starved && !this.pending) this.waitFor(port.ready("receive"));
      return this.ended || this.starved !== wasStarved;
    }
    for (let i = 0; i < count; i++) outlet.send(burst[i], undefined);
    outlet.flush();
    this.add(Slot.Received, count);
    this.add(Slot.Sent, count);
    this.copyCount(Slot.Bytes, port.counters, Counter.RxBytes);
    return true;
  }
}

export class SinkNode extends PortNode {
  private readonly inlet = new Inlet(this.host.pool.arena, this.plan.inlets);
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
  }

  async close(): Promise<void> {
    // A consumer on the calling thread may still be looking at one of the packets.
    if (this.pending && "definition" in this.plan.step.target!) await this.port!.close().catch(() => {});
    this.discard(this.inlet.release());
    await this.closePort();
  }

  protected step(): boolean {
    const { inlet } = this;
    const port = this.port!;
    if (this.pending) return false;
    if (this.closing) return (this.done = true);
    const fresh = inlet.at === inlet.end;
    if (!inlet.refill()) {
      if (!inlet.drained) return false;
      // Closed now, and not with the thread: a port downstream may be waiting for this one's end.
      this.closing = true;
      this.waitFor(port.close());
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
