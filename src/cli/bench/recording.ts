// A capture's frames in memory, and the port that gives them again and again.
import {
  BufferPool,
  BufferView,
  definePort,
  LinkType,
  Packet,
  pipeline,
  type PortDefinition,
  RingwayError,
} from "../../index.js";

/** Only so much of a capture is used. */
export const MOST_BYTES = 16 << 20;
const MOST_FRAMES = 1 << 18;

/** For each frame, as words. */
const enum Frame {
  Offset,
  Length,
  WireLength,
  LinkType,
  Interface,
  Size,
}

export interface Recording {
  bytes: Uint8Array;
  frames: Int32Array;
  /** The mean length of a frame. */
  size: number;
  /** Whether the capture has more. */
  isCut: boolean;
}

export async function record(capture: string, signal: AbortSignal): Promise<Recording> {
  const bytes = new Uint8Array(MOST_BYTES);
  const frames: number[] = [];
  let end = 0;
  let isCut = false;
  for await (const packet of pipeline({ inline: true }).from(capture).packets({ signal })) {
    isCut = end + packet.length > MOST_BYTES || frames.length === MOST_FRAMES * Frame.Size;
    if (isCut) break;
    frames.push(end, packet.length, packet.wireLength, packet.linkType, packet.interface);
    packet.copyOut(0, bytes.subarray(end, end + packet.length));
    end += packet.length;
  }
  if (frames.length === 0)
    throw new RingwayError("ERR_INVALID_ARGUMENT", capture, "has no packets to measure with");
  return {
    bytes: bytes.slice(0, end),
    frames: Int32Array.from(frames),
    size: (end * Frame.Size) / frames.length,
    isCut,
  };
}

export function countFrames({ frames }: Recording): number {
  return frames.length / Frame.Size;
}

/** Each packet is a fresh copy, since the stage may write to it. The frames are kept in the arena, from where that is fastest. */
export function loopedPort({ bytes, frames }: Recording): PortDefinition<unknown> {
  return definePort<unknown>(({ pool }) => {
    const { arena } = pool;
    const buffers = BufferPool.create(arena, "bench frames", { num: 1, len: Math.max(1, bytes.length) });
    const store = new BufferView(arena).bind(buffers.alloc()!);
    store.copyIn(0, bytes);
    const packet = new Packet(arena);
    let next = 0;
    return {
      receive(into, start, end) {
        for (let at = start; at < end; at++) {
          const length = frames[next + Frame.Length];
          const handle = pool.alloc(length);
          if (handle === undefined) return at - start;
          into[at] = handle;
          packet.bind(handle).copyFrom(0, store, frames[next + Frame.Offset], length);
          if (frames[next + Frame.WireLength] !== length) packet.wireLength = frames[next + Frame.WireLength];
          if (frames[next + Frame.LinkType] !== LinkType.Ethernet)
            packet.linkType = frames[next + Frame.LinkType];
          packet.interface = frames[next + Frame.Interface];
          next = (next + Frame.Size) % frames.length;
        }
        return end - start;
      },
      close() {
        store.free();
        buffers.destroy();
      },
    };
  });
}
