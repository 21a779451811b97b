import { EventHeader } from "../kernel/index.js";
import { BufferView } from "../packet/index.js";
import type { MessageHandle } from "../pool/index.js";
import { checkInteger, RingwayError } from "../shm/index.js";

declare const addressBrand: unique symbol;

/** A small integer that names one endpoint of one bus, and never another. It means nothing in other processes. */
export type Address = number & { readonly [addressBrand]: true };

/** A reusable view of a message: contiguous bytes, and who sent them. */
export class Message extends BufferView<MessageHandle> {
  /** The endpoint that last sent it; for a lookup or monitor, the one found or gone. 0 in a new message. */
  get sender(): Address {
    return this.field(EventHeader.Sender) as Address;
  }

  /** How many bytes it holds. Set it to shorten the message, or to lengthen it within its room. */
  override get length(): number {
    return super.length;
  }

  /** Moves the end. New bytes are unset. */
  override set length(value: number) {
    const growth = checkInteger("message", "length", value, 0, 2 ** 31 - 1) - this.length;
    if (growth < 0 ? this.pullTail(-growth) : this.pushTail(growth)) return;
    throw new RingwayError(
      "ERR_TOO_LARGE",
      "message",
      `has room for ${this.length + this.tailroom} bytes, not ${value}`,
    );
  }

  /** @internal */
  protected override details(mostBytes?: number): Record<string, unknown> {
    return { sender: this.sender, ...super.details(mostBytes) };
  }
}
