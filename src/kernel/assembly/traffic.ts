// The frames of `gen:`. Every benchmark pays for them, and JavaScript takes three times as long to write one.
import { EventHeader } from "../layout/event";
import { Plain } from "../layout/shape";
import { Draw, Generated, Lcg, Traffic } from "../layout/traffic";
import { addressMask } from "./thread";

export function trafficDraw(traffic: i32, wanted: i32, most: i32): i32 {
  const flows = <u64>load<u32>(traffic, Traffic.Flows);
  const firstFlow = load<i32>(traffic, Traffic.FirstFlow);
  const ownFlows = load<u32>(traffic, Traffic.OwnFlows);
  let random = load<u32>(traffic, Traffic.Random);
  let count = 0;
  let offset = 0;
  for (; count < wanted && offset < most; offset++) {
    random = random * Lcg.Multiplier + Lcg.Increment;
    // The upper bits are the good ones. Another port's packet is written too, and then written over, which spares a branch.
    const flow = <i32>((<u64>random * flows) >> 32);
    store<i32>(traffic + count * Draw.Size, flow, Traffic.Draws + Draw.Flow);
    store<i32>(traffic + count * Draw.Size, offset, Traffic.Draws + Draw.Offset);
    count += <i32>(<u32>(flow - firstFlow) < ownFlows);
  }
  store<u32>(traffic, random, Traffic.Random);
  store<i32>(traffic, offset, Traffic.Drawn);
  return count;
}

function swap32(value: u32): u32 {
  return rotl<u32>(value & 0xff00ff00, 8) | rotr<u32>(value & 0x00ff00ff, 8);
}

/** Stores are little-endian, so fields are built with their bytes swapped. A checksum comes out the same in either order. */
export function trafficWrite(traffic: i32, first: i32, list: i32, count: i32, toSpare: bool): void {
  const mask = addressMask;
  const padding = toSpare ? 0 : load<i32>(traffic, Traffic.Size) - Generated.Written;
  // In a loop of its own, since a call in the next would make V8 keep that one's values in memory.
  for (let i = 0; i < count && padding > 0; i++)
    memory.fill(
      load<i32>(load<i32>(list + (i << 2)) & mask, EventHeader.Data) + Generated.Written,
      0,
      padding,
    );
  const template0 = v128.load(traffic, Traffic.Template);
  const template1 = v128.load(traffic, Traffic.Template + 16);
  const template2 = v128.load(traffic, Traffic.Template + 32);
  const seconds = load<f64>(traffic, Traffic.Seconds);
  let draw = traffic + Traffic.Draws + first * Draw.Size;
  for (const end = list + (count << 2); list < end; list += 4, draw += Draw.Size) {
    const event = load<i32>(list) & mask;
    const flow = load<u32>(draw, Draw.Flow);
    const offset = load<i32>(draw, Draw.Offset);
    store<f64>(event, seconds, EventHeader.Seconds);
    store<i32>(event, (load<i32>(traffic, Traffic.Microseconds) + offset) * 1000, EventHeader.Nanoseconds);

    const data = toSpare ? traffic + Traffic.Spare : load<i32>(event, EventHeader.Data);
    v128.store(data, template0);
    v128.store(data, template1, 16);
    v128.store(data, template2, 32);
    v128.store(data, i32x4.splat(0), 48);
    // The flow is the source address's lower three bytes, and chooses the source port and one of four servers.
    const source = inline.always(swap32(flow));
    const server = flow & 3;
    const sum = load<u32>(traffic, Traffic.FixedSum) + (source >> 16) + (source & 0xffff) + (server << 8);
    const folded = (sum & 0xffff) + (sum >> 16);
    store<u16>(data, ~(folded + (folded >> 16)), Plain.IpChecksum);
    store<u32>(data, source | 10, Plain.Src);
    store<u8>(data, 1 + server, Plain.Dst + 3);
    store<u16>(data, (source >> 16) | 0xc0, Plain.L4);
    store<u16>(data, load<u16>(traffic + (server << 1), Traffic.ServerPorts), Plain.DstPort);
    store<u32>(
      data,
      inline.always(swap32(load<u32>(traffic, Traffic.Sequence) + offset)),
      Generated.Sequence + 4,
    );
  }
}
