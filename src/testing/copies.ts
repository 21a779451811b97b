// Copies of what a stage under test gives away. The original is freed, so that the stage cannot go on using it unnoticed.
import { Packet } from "../packet/index.js";
import { type Frame, storeFrames } from "../pipeline/index.js";
import { type MessageHandle, type PacketHandle, PacketPool, type PacketPoolOptions } from "../pool/index.js";
import { Message, recordByTag, TAG_SIZE } from "../record/index.js";
import { type Arena, RingwayError } from "../shm/index.js";

/** How many packets a test can keep, and its stage hold. */
const MOST_PACKETS = 65536;

export function createPackets(
  arena: Arena,
  name: string,
  options: Partial<PacketPoolOptions> = {},
): PacketPool {
  const classes = [
    { len: 16384, num: 1024 },
    { len: 262144, num: 256 },
  ];
  return PacketPool.create(arena, name, { num: MOST_PACKETS, classes, cacheThreads: 1, ...options });
}

export function frameOf(packet: Packet): Frame {
  const { wireLength, linkType, mark } = packet;
  const timestamp = packet.hasTimestamp ? packet.timestamp : undefined;
  return { data: packet.toBytes(), timestamp, wireLength, linkType, interface: packet.interface, mark };
}

export class Copier {
  private readonly store: (frame: Frame) => PacketHandle | undefined;

  constructor(
    private readonly arena: Arena,
    private readonly name: string,
  ) {
    this.store = storeFrames({ name, pool: createPackets(arena, "copies") });
  }

  packet(handle: PacketHandle): Packet {
    const original = new Packet(this.arena).bind(handle);
    const copy = this.store(frameOf(original));
    if (copy === undefined)
      throw new RingwayError("ERR_TOO_LARGE", this.name, `a test keeps ${MOST_PACKETS} packets at most`);
    original.free();
    return new Packet(this.arena).bind(copy);
  }

  /** A plain object, or the bytes of a message of no known record. */
  message(handle: MessageHandle): Record<string, unknown> {
    const message = new Message(this.arena).bind(handle);
    const bytes = message.toBytes();
    const record =
      bytes.length < TAG_SIZE ? undefined : recordByTag(new DataView(bytes.buffer).getInt32(0, true));
    const copy = record?.view(this.arena).bind(handle).toJSON() ?? bytes;
    message.free();
    return copy as Record<string, unknown>;
  }
}
