import { randomBytes } from "node:crypto";
import { arm, armSignal, nextTurn, ringDoorbell, sleepAsync, until } from "../../shm/index.js";
import type { Bus } from "../bus.js";
import { Session, type Stream } from "./session.js";

/** The settings that `linkLocal` and `linkNats` have in common. */
export interface BusLinkOptions {
  /** Hears why a peer was disconnected or could not be reached. The link carries on. */
  onError?: (error: Error) => void;
}

/** Joins a bus to those of other processes. It works in the event loop of the thread that made it, and keeps that alive. */
export interface BusLink extends AsyncDisposable {
  /** How many processes are connected. */
  readonly peers: number;
  /** Waits up to two seconds for what was sent to go out, and disconnects. The peers' endpoints are then gone. */
  close(): Promise<void>;
}

/** A transport's handle on a session. */
export interface Connection {
  readonly peer: string | undefined;
  receive(chunk: Buffer): void;
  /** The stream has ended or lost something. */
  end(): void;
}

export const DRAIN_MS = 2000;

/** Moves messages between a bus and the sessions that a transport gives it. */
export class Gateway {
  /** This link's, among all processes. Of two, the one with the lower id connects to the other. */
  readonly id = randomBytes(8).toString("hex");
  closed = false;
  private readonly sessions = new Set<Session>();
  private readonly running: Promise<void>;
  private readonly thread: number;

  constructor(
    private readonly bus: Bus,
    private readonly settings: BusLinkOptions,
  ) {
    bus.checkAlive();
    this.thread = bus.arena.thread;
    bus.arena.held.add(this);
    this.running = this.run().catch((error: Error) => (this.abandon(), this.report(error)));
  }

  get peers(): number {
    return [...this.sessions].filter((session) => session.peer !== undefined && !session.ended).length;
  }

  report(error: Error): void {
    this.settings.onError?.(error);
  }

  connect(stream: Stream): Connection {
    const session = new Session(this.bus, this.id, stream);
    const act = (action: () => void): void => {
      if (this.closed) return;
      try {
        this.bus.locked(action);
      } catch (error) {
        session.end(false);
        this.report(error as Error);
      }
      this.wake();
    };
    if (this.closed) stream.close(false);
    act(() => this.sessions.add(session));
    return {
      get peer() {
        return session.peer;
      },
      receive: (chunk) => act(() => session.feed(chunk)),
      end: () => act(() => session.end(false)),
    };
  }

  async close(deadline: AbortSignal): Promise<void> {
    if (this.closed) return;
    const { bus } = this;
    const isDrained = (): true | undefined =>
      bus.locked(() => (this.pump(), [...this.sessions].every((session) => session.isDrained))) || undefined;
    await until(bus.arena, this, isDrained, deadline).catch(() => {});
    for (const session of this.sessions) session.end(true);
    this.abandon();
    await this.running;
  }

  /** Also called when the thread detaches. */
  abandon(): void {
    const { arena } = this.bus;
    this.closed = true;
    if (!arena.held.delete(this)) return;
    arena.heap.lock.hold(() => this.sessions.forEach((session) => session.abandon()));
    this.sessions.clear();
    this.wake();
  }

  armSignals(): void {
    const { bus } = this;
    bus.locked(() => {
      armSignal(bus.arena, bus.table.signal);
      for (const session of this.sessions) session.armSignals();
    });
  }

  private wake(): void {
    ringDoorbell(this.bus.arena.words, this.thread);
  }

  private pump(): void {
    for (const session of this.sessions) {
      session.pump();
      if (session.finished) this.sessions.delete(session);
    }
  }

  /** Whatever lets a pump get further either is armed before it or rings the doorbell, so one pump a round is enough. */
  private async run(): Promise<void> {
    const { bus } = this;
    for (await nextTurn(); !this.closed;) {
      const ticket = arm(bus.arena, this);
      bus.locked(() => this.pump());
      await sleepAsync(bus.arena, ticket);
    }
  }
}
