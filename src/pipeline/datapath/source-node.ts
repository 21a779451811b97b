import { Packet } from "../../packet/index.js";
import { Counter, isCapturePort, type Port } from "../../pktio/index.js";
import { isPacket, mayHaveMessages, type PacketHandle } from "../../pool/index.js";
import { armSignal, realTime, RingwayError } from "../../shm/index.js";
import { MAIN_OUTPUT } from "../../stage/index.js";
import { BURST, RunState, Slot } from "../state/index.js";
import { Pacer } from "./pacer.js";
import { PortNode } from "./port-node.js";
import { Stamper } from "./stamps.js";

/** Long enough for any file to open. */
const LEAST_PATIENCE_MS = 2000;

export class SourceNode extends PortNode {
  private readonly stamper = this.plan.isTimed ? new Stamper(this.host.longestGapSeconds) : undefined;
  private readonly outlet = this.openOutlet(this.plan.outlets[MAIN_OUTPUT], this.stamper?.stamp);
  private readonly view = new Packet(this.host.pool.arena);
  private readonly burst = this.host.pool.arena.borrowBurst<PacketHandle>(BURST);
  /** `burst[at..end)` has been received, and waits for the pacer. */
  private at = 0;
  private end = 0;
  private readonly pacer = new Pacer(this.host.pool.arena, this.plan.step.pace ?? {});
  private stopped = false;
  private ended = false;

  override get isPacing(): boolean {
    return this.at < this.end && !this.outlet.blocked;
  }

  async open(): Promise<void> {
    const { stopSignal, control } = this.host;
    if (Object.keys(this.plan.outlets).length > 1)
      throw new RingwayError(
        "ERR_INVALID_ARGUMENT",
        this.plan.step.name,
        "is a port, and only a stage can branch or emit",
      );
    await this.outlet.open();
    const opening = new AbortController();
    const { signal } = opening;
    const giveUp = (): void => opening.abort(stopSignal.reason);
    if (stopSignal.aborted) giveUp();
    stopSignal.addEventListener("abort", giveUp);
    const patienceMs = this.patienceMs();
    const timer = patienceMs < 2 ** 31 ? realTime.setTimeout(giveUp, patienceMs) : undefined;
    try {
      control.linkType = (await this.openPort({ mode: "receive", signal })).linkType;
    } catch (error) {
      if (!signal.aborted || error !== signal.reason) throw error;
      this.ended = true;
    } finally {
      realTime.clearTimeout(timer);
    }
  }

  armSignals(): void {
    this.outlet.armSignals();
    if (this.starved) armSignal(this.host.pool.arena, this.port!.freed);
  }

  override sleepLimitMs(): number {
    return this.ended || this.stopped ? Infinity : this.pacer.sleepLimitMs(!this.outlet.blocked);
  }

  close(): Promise<void> {
    this.discard([...this.outlet.release(), ...this.burst.subarray(this.at, this.end)] as PacketHandle[]);
    this.host.pool.arena.returnBurst(this.burst);
    return this.closePort();
  }

  protected advance(): boolean {
    const { outlet } = this;
    const flushed = outlet.flush();
    this.isExpecting = false;
    if (this.ended) {
      if (!outlet.isFlushed) return flushed;
      this.host.control.write(this.plan.index, Slot.Journal, this.port?.journal ?? 0);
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
    const asks = !this.pending || this.stopped || this.host.busyPoll || port.pollsCheaply;
    const changed = this.at === this.end && asks && this.receive(port);
    return this.sendDue() || changed || flushed;
  }

  /** A capture from a pipe opens only once its header has come, so its `seconds` limit that wait too. */
  private patienceMs(): number {
    const { target, pace } = this.plan.step;
    const isCapture = "port" in target! && typeof target.port === "string" && isCapturePort(target.port);
    return isCapture && pace?.seconds !== undefined
      ? Math.max(1000 * pace.seconds, LEAST_PATIENCE_MS)
      : Infinity;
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
    const isEmpty = this.end === 0 && !this.ended && !this.starved;
    this.isExpecting = isEmpty && port.isLively;
    if (isEmpty && !this.isExpecting && !this.pending) this.waitFor(port.ready("receive"));
    pacer.left -= this.end;
    this.add(Slot.Received, this.end);
    if (this.end > 0) this.add(Slot.Bursts, 1);
    this.copyCount(Slot.Bytes, port.counters, Counter.RxBytes);
    return this.end > 0 || this.ended || this.starved !== wasStarved;
  }

  /** What is not yet due when the source stops is dropped, since sending it at once would break the pace. */
  private sendDue(): boolean {
    const { burst, outlet, at, end } = this;
    if (at === end) return false;
    const count = this.pacer.release(burst, at, end);
    if (this.stamper) this.sendStamped(this.stamper, at, at + count);
    else outlet.sendList(burst.byteOffset + 4 * at, count);
    this.inHand.countSent();
    outlet.flush();
    this.at += count;
    if (!this.stopped || this.at === end) return count > 0;
    this.host.pool.freeBurst(burst, this.at, end);
    this.countDrop("stopped", end - this.at);
    this.at = end;
    return true;
  }

  private sendStamped(stamper: Stamper, start: number, end: number): void {
    const { burst, view } = this;
    if (mayHaveMessages(view.arena) && start < end && !isPacket(view.arena, burst[start]))
      throw new RingwayError(
        "ERR_WRONG_KIND",
        this.plan.step.name,
        "gives messages, and capture time needs packets' timestamps",
      );
    for (let at = start; at < end; at++) {
      stamper.see(view.bind(burst[at]));
      this.outlet.send(burst[at], view);
    }
  }
}
