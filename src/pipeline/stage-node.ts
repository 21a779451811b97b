import { format } from "node:util";
import { EventHeader } from "../kernel/index.js";
import { Packet } from "../packet/index.js";
import type { PacketHandle } from "../pool/index.js";
import { invalidArgument, monotonicNs } from "../shm/index.js";
import { isPromise } from "./caller-ports.js";
import { Slot } from "./control.js";
import { Inlet } from "./inlet.js";
import { loadDefinition, setUpStage } from "./load.js";
import { Node } from "./node.js";
import { BATCH_END, BURST, Outlet, STRAY } from "./outlet.js";
import { MAIN_OUTPUT, restoresOrder } from "./plan.js";
import { seededRandom } from "./random.js";
import { StageEvents } from "./stage-events.js";
import {
  defineStage,
  type Output,
  type StageContext,
  type StageDefinition,
  type StageHandlers,
} from "./stage.js";

const relay = defineStage<unknown, unknown>(({ out }) => ({ packet: (packet) => out.send(packet) }));

/** A stage that multiplies packets is interrupted after sending this many, so that they do not pile up. */
const MOST_SENT_AT_ONCE = 2 * BURST;

export class StageNode extends Node {
  private readonly arena = this.host.pool.arena;
  private readonly inlet = new Inlet(this.arena, this.plan.inlets);
  private readonly outputNames = Object.keys(this.plan.outlets);
  private readonly outlets = Object.values(this.plan.outlets).map(
    (outlet) => new Outlet(this.arena, this.plan.step.name, outlet),
  );
  private readonly view = new Packet(this.arena);
  private handlers: StageHandlers<unknown> | undefined;
  private events: StageEvents | undefined;
  private ending = false;
  /** Only ever true in a stage that restores order. */
  private betweenBatches = restoresOrder(this.plan.step);
  /** Packets sent and not yet added to the shared counter. */
  private sent = 0;

  async open(): Promise<void> {
    const { step } = this.plan;
    const definition =
      step.kind === "relay"
        ? relay
        : await loadDefinition<StageDefinition<unknown, unknown>>(step, "setUpStage");
    this.events = new StageEvents(
      this.arena,
      `${this.host.control.name}/${this.plan.index}`,
      step.name,
      definition.settings ?? {},
      undefined,
    );
    this.handlers = await setUpStage(definition, this.context(this.events));
  }

  armSignals(): void {
    for (let i = 0; i < this.outlets.length; i++) this.outlets[i].armSignals();
    if (this.ending || this.isBlocked()) return;
    this.inlet.armSignals();
    this.events!.armSignals();
  }

  override sleepLimitMs(): number {
    return this.ending || this.isBlocked() ? Infinity : this.events!.sleepLimitMs();
  }

  async close(): Promise<void> {
    this.add(Slot.Sent, this.sent);
    this.discard([...this.inlet.release(), ...this.outlets.flatMap((outlet) => outlet.release())]);
    try {
      await this.handlers?.close?.();
    } finally {
      this.events?.close();
    }
  }

  protected step(): boolean {
    let moved = this.flush();
    if (this.ending) return this.finish() || moved;
    if (this.isBlocked()) return moved;
    if (this.events!.isInUse && this.events!.dispatch(this.handlers!, this.handleStray) > 0) {
      moved = true;
      this.flush();
    }
    if (this.inlet.refill()) {
      this.handleBurst();
      this.flush();
      return true;
    }
    if (!this.inlet.drained) return moved;
    this.ending = true;
    this.result = this.handlers!.end?.();
    if (isPromise(this.result)) {
      this.waitFor(this.result.then((result) => (this.result = result)));
      this.result = undefined;
    }
    return true;
  }

  private handleBurst(): void {
    const { inlet, view } = this;
    const { items, end } = inlet;
    const { words, addressMask } = this.arena;
    const { control } = this.host;
    const handlers = this.handlers!;
    let received = 0;
    let freed = 0;
    try {
      while (inlet.at < end && this.sent < MOST_SENT_AT_ONCE && !control.seemsAborted) {
        const handle = items[inlet.at];
        if (handle === BATCH_END) {
          for (let i = 0; i < this.outlets.length; i++) this.outlets[i].addMarker(BATCH_END);
          this.betweenBatches = true;
        } else {
          this.betweenBatches = false;
          received++;
          if (handlers.packet) handlers.packet(view.bind(handle));
          else this.drop(handle, "unhandled");
          if (words[((handle & addressMask) + EventHeader.Tag) >> 2] !== handle) freed++;
        }
        // Only now, so that a packet whose handler throws is among those that get freed.
        inlet.at++;
      }
    } finally {
      this.add(Slot.Received, received);
      this.add(Slot.Freed, freed);
    }
  }

  /** A packet that comes from a queue, and not from the step before. */
  private readonly handleStray = (handle: PacketHandle): void => {
    this.add(Slot.Received, 1);
    if (this.handlers!.packet) this.handlers!.packet(this.view.bind(handle));
    else this.drop(handle, "unhandled");
  };

  private flush(): boolean {
    if (this.sent > 0) this.add(Slot.Sent, this.sent);
    this.sent = 0;
    let moved = false;
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].flush()) moved = true;
    return moved;
  }

  private isBlocked(): boolean {
    for (let i = 0; i < this.outlets.length; i++) if (this.outlets[i].blocked) return true;
    return false;
  }

  private finish(): boolean {
    if (this.pending || !this.outlets.every((outlet) => outlet.empty)) return false;
    for (const outlet of this.outlets) outlet.close();
    return (this.done = true);
  }

  private drop(packet: Packet | PacketHandle, reason: string): void {
    this.host.pool.free(typeof packet === "number" ? packet : packet.handle);
    this.countDrop(reason);
  }

  private output(name: string): Output {
    const outlet = this.outlets[this.outputNames.indexOf(name)];
    if (!outlet)
      throw invalidArgument(this.plan.step.name, "an output", `one of ${this.outputNames.join(", ")}`, name);
    if (!outlet.connected) return { send: (packet) => this.drop(packet, "unconnected") };
    const { host } = this;
    return {
      send: (packet) => {
        if (this.betweenBatches && !this.ending) outlet.addMarker(STRAY);
        if (typeof packet === "number") outlet.send(packet, undefined);
        else outlet.send(packet.handle, packet);
        // The first send from a timer or other callback must wake the thread.
        if (this.sent++ === 0 && host.asleep) host.wake();
      },
    };
  }

  private context(events: StageEvents): StageContext<unknown> {
    const { plan, host } = this;
    const { name, workers, options } = plan.step;
    return {
      name,
      worker: plan.worker,
      workers,
      options,
      arena: this.arena,
      pool: host.pool,
      out: this.output(MAIN_OUTPUT),
      output: (output) => this.output(output),
      drop: (packet, reason) => this.drop(packet, reason),
      log: (...values) => host.log(plan, format(...values)),
      now: () => monotonicNs(this.arena),
      random: seededRandom(host.seed, `${name}#${plan.worker}`),
      timers: events,
      listen: (queue) => events.listen(queue),
    };
  }
}
