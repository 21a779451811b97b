// The nodes at a pipeline's two ends.
import { Counter, Port, type PortDefinition, type PortOptions } from "../pktio/index.js";
import type { PacketHandle } from "../pool/index.js";
import { armSignal } from "../shm/index.js";
import { BURST, RunState, Slot } from "./control.js";
import { Inlet } from "./inlet.js";
import { loadDefinition } from "./load.js";
import { Node } from "./node.js";
import { Outlet } from "./outlet.js";
import { Pacer } from "./pacer.js";
import { MAIN_OUTPUT } from "./plan.js";

abstract class PortNode extends Node {
  protected port: Port | undefined;

  /** Whether a source and a sink on this thread have the port between them. */
  protected isShared = false;
  private copiedDrops: Record<string, number> = {};

  protected async openPort(options: Pick<PortOptions, "mode" | "signal" | "linkType">): Promise<Port> {
    const { step } = this.plan;
    const { pool, sharedPorts, giveUpSignal } = this.host;
    const port =
      "port" in step.target!
        ? step.target.port
        : await loadDefinition<PortDefinition<unknown>>(step, "openDriver");
    const settings = { ...options, pool, name: step.name, options: step.options };
    this.isShared = typeof port === "string" && sharedPorts.has(port);
    if (!this.isShared) return (this.port = await Port.open(port, settings));
    this.port =
      sharedPorts.get(port as string) ??
      (await Port.open(port, { ...settings, mode: "both", signal: giveUpSignal }));
    sharedPorts.set(port as string, this.port);
    return this.port;
  }

  override settle(): void {
    if (!this.done) this.copyDrops();
  }

  protected async closePort(): Promise<void> {
    const { port } = this;
    try {
      await port?.close();
    } finally {
      this.method = port?.method;
      this.copyDrops();
    }
  }

  /** A shared port's drops count as its source's. */
  private copyDrops(): void {
    if (!this.port?.mayHaveDrops || (this.isShared && this instanceof SinkNode)) return;
    const { drops } = this.port.stats();
    for (const reason in drops)
      this.countDrop(
        reason,
        drops[reason] - (Object.hasOwn(this.copiedDrops, reason) ? this.copiedDrops[reason] : 0),
      );
    this.copiedDrops = drops;
  }
}

export class SourceNode extends PortNode {
  private readonly outlet = new Outlet(
    this.host.pool.arena,
    this.plan.step.name,
    this.plan.outlets[MAIN_OUTPUT],
    (this.slot + Slot.Sent) >> 3,
  );
  private readonly burst = this.host.pool.arena.borrowBurst<PacketHandle>(BURST);
  /** `burst[at..end)` has been received, and waits for the pacer. */
  private at = 0;
  private end = 0;
  private readonly pacer = new Pacer(this.host.pool.arena, this.plan.step.pace ?? {});
  private stopped = false;
  private ended = false;

  get isPacing(): boolean {
    return this.at < this.end && !this.outlet.blocked;
  }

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

  override sleepLimitMs(): number {
    return this.ended || this.stopped ? Infinity : this.pacer.sleepLimitMs(!this.outlet.blocked);
  }

  close(): Promise<void> {
    this.discard([...this.outlet.release(), ...this.burst.subarray(this.at, this.end)] as PacketHandle[]);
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
    if (!this.stopped && (this.host.control.state !== RunState.Running || this.pacer.isOutOfTime)) {
      this.stopped = true;
      port.stop();
      return true;
    }
    if (outlet.blocked) return flushed;
    // A stopped port is asked again without waiting for it, since it may have ended.
    const changed = this.at === this.end && (!this.pending || this.stopped) && this.receive(port);
    return this.sendDue() || changed || flushed;
  }

  private receive(port: Port): boolean {
    const { pacer } = this;
    this.at = this.end = 0;
    try {
      this.end = port.receive(this.burst, 0, Math.min(BURST, pacer.left));
      this.ended = port.ended || pacer.left === 0;
    } catch (error) {
      this.host.failSoftly(this.plan, error);
      this.ended = true;
    }
    const wasStarved = this.starved;
    this.starved = port.starved && this.end === 0 && !this.ended;
    if (this.end === 0 && !this.ended && !this.starved && !this.pending) this.waitFor(port.ready("receive"));
    pacer.left -= this.end;
    this.add(Slot.Received, this.end);
    this.copyCount(Slot.Bytes, port.counters, Counter.RxBytes);
    return this.end > 0 || this.ended || this.starved !== wasStarved;
  }

  /** What is not yet due when the source stops is dropped, since sending it at once would break the pace. */
  private sendDue(): boolean {
    const { burst, outlet, at, end } = this;
    if (at === end) return false;
    const count = this.pacer.release(burst, at, end);
    for (let i = at; i < at + count; i++) outlet.send(burst[i], undefined);
    outlet.flush();
    this.at += count;
    if (!this.stopped || this.at === end) return count > 0;
    this.host.pool.freeBurst(burst, this.at, end);
    this.countDrop("stopped", end - this.at);
    this.at = end;
    return true;
  }
}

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
