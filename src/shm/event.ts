// Handles, and who may use them.
import { EventHeader, Owner } from "../kernel/index.js";
import type { Arena } from "./arena.js";
import { invalidArgument } from "./arguments.js";
import { RingwayError } from "./errors.js";

declare const eventKind: unique symbol;

/** A small integer that names an event. One thread owns it at a time: sending gives it away. */
export type EventHandle<Kind extends string = string> = number & { readonly [eventKind]: Kind };

export function isOwned(arena: Arena, handle: number): boolean {
  const header = (handle & arena.addressMask) >> 2;
  const { words } = arena;
  return (
    words[header + (EventHeader.Tag >> 2)] === handle &&
    words[header + (EventHeader.Owner >> 2)] === arena.thread
  );
}

/** The address of an event that this thread owns. Throws for any other handle. */
export function ownedEvent(arena: Arena, handle: number, subject: string): number {
  if (!isOwned(arena, handle)) throw ownershipError(arena, handle, subject, false);
  return handle & arena.addressMask;
}

export function setOwner(arena: Arena, event: number, owner: number): void {
  arena.changeEvents();
  arena.words[(event + EventHeader.Owner) >> 2] = owner;
}

/** Says why this thread may not use `handle`. */
export function ownershipError(
  arena: Arena,
  handle: number,
  subject: string,
  freeing: boolean,
): RingwayError {
  if (typeof handle === "object" && handle !== null)
    return invalidArgument(subject, "an event", "a handle, such as a view's .handle", handle);
  const event = handle & arena.addressMask;
  const tag = arena.words[(event + EventHeader.Tag) >> 2];
  const owner = arena.words[(event + EventHeader.Owner) >> 2];
  if (!(handle > 0) || event === 0 || (tag & arena.addressMask) !== event) {
    return new RingwayError(
      "ERR_STALE_HANDLE",
      subject,
      `${handle} is not the handle of an event in this arena`,
    );
  }
  const freed = owner === Owner.Free || owner === Owner.Storage;
  if (freed && freeing) {
    return new RingwayError("ERR_DOUBLE_FREE", subject, `event ${handle} has been freed already`);
  }
  if (freed || tag !== handle) {
    return new RingwayError(
      "ERR_STALE_HANDLE",
      subject,
      `event ${handle} has been freed or joined to another`,
    );
  }
  const sent =
    owner === Owner.Queued || (owner & (Owner.ThreadBits | Owner.Sent)) === (arena.thread | Owner.Sent);
  return new RingwayError(
    "ERR_NOT_OWNER",
    subject,
    `event ${handle} ${sent ? "has been sent" : "belongs to another thread"}`,
  );
}
