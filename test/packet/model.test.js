// Random operations on packets, against plain arrays. In the model each byte is a cell, and packets
// that share bytes hold the same cells.
import fc from "fast-check";
import { Packet, PacketPool } from "ringway";
import { expect, test } from "vitest";
import { internetChecksum } from "../support/frames.js";
import { smallArena } from "../support/index.js";

const REFUSALS = ["ERR_TOO_LARGE", "ERR_CIRCULAR", "ERR_WRONG_POOL", "ERR_INVALID_STATE"];

class World {
  packets = [];
  nextByte = 0;
  nextLabel = 0;

  constructor(arena, pools) {
    Object.assign(this, { arena, pools, view: new Packet(arena) });
  }

  fresh(count) {
    return Array.from({ length: count }, () => ({ byte: this.nextByte++ % 251 }));
  }

  copies = (cells) => cells.map(({ byte }) => ({ byte }));

  add(handle, cells) {
    if (handle === undefined) return;
    const label = ++this.nextLabel;
    this.arena.view.setInt32(this.view.bind(handle).userArea, label);
    this.packets.push({ handle, cells, label });
  }

  forget(packet) {
    this.packets.splice(this.packets.indexOf(packet), 1);
  }

  /** New bytes must be writable at once. */
  grow(packet, offset, count) {
    const cells = this.fresh(count);
    this.view.bind(packet.handle).copyIn(
      offset,
      Uint8Array.from(cells, (cell) => cell.byte),
    );
    packet.cells.splice(offset, 0, ...cells);
  }

  /** Which bytes moved is the implementation's choice, so cells that have become private are split off. */
  resync(packet) {
    const view = this.view.bind(packet.handle);
    packet.cells = packet.cells.map((cell, i) => {
      try {
        view.checkWritable(i, 1);
        return { byte: cell.byte };
      } catch {
        return cell;
      }
    });
  }

  apply({ verb, who, other: otherIndex, a, b }) {
    const { pools, packets } = this;
    if (verb === "alloc" || packets.length === 0) {
      const handle = pools[b % 8 === 0 ? 1 : 0].alloc(a % 200);
      if (handle === undefined) return;
      this.add(handle, []);
      return this.grow(packets.at(-1), 0, a % 200);
    }
    const packet = packets[who % packets.length];
    const other = packets[otherIndex % packets.length];
    const { cells } = packet;
    const view = this.view.bind(packet.handle);
    const offset = a % (cells.length + 1);
    const within = b % (cells.length - offset + 1);
    const count = b % 90;
    switch (verb) {
      case "free":
        view.free();
        return this.forget(packet);
      case "pushHead":
      case "extendHead":
        return view[verb](count) && (this.grow(packet, 0, count), this.resync(packet));
      case "pushTail":
      case "extendTail":
        return view[verb](count) && (this.grow(packet, cells.length, count), this.resync(packet));
      case "insert":
        return view.insert(offset, count) && (this.grow(packet, offset, count), this.resync(packet));
      case "pullHead":
      case "truncateHead":
        return view[verb](within) !== false && cells.splice(0, within);
      case "pullTail":
      case "truncateTail":
        return view[verb](within) !== false && cells.splice(cells.length - within);
      case "remove":
        return view.remove(offset, within) && (cells.splice(offset, within), this.resync(packet));
      case "split": {
        const tail = view.split(offset);
        return tail && this.add(tail, this.copies(cells.splice(offset)));
      }
      case "concat":
        return (
          view.concat(other.handle) && (cells.push(...other.cells), this.forget(other), this.resync(packet))
        );
      case "copy":
        return this.add(
          view.copyRange(offset, within, pools[otherIndex % 2]),
          this.copies(cells.slice(offset, offset + within)),
        );
      case "makeContiguous":
        if (!view.makeContiguous(offset, within)) return;
        if (within > 0) expect(view.contiguousAt(offset)).toBeGreaterThanOrEqual(within);
        return this.resync(packet);
      case "unshare":
        if (!view.unshare()) return;
        expect(view.isShared).toBe(false);
        return (packet.cells = this.copies(cells));
      case "staticReference":
        return this.add(view.staticReference(), [...cells]);
      case "reference":
        return offset < cells.length && this.add(view.reference(offset), cells.slice(offset));
      case "referenceBehind": {
        const handle = offset < cells.length && view.reference(offset, other.handle);
        if (!handle) return;
        expect(() => view.bind(other.handle)).toThrow();
        return Object.assign(other, { handle, cells: [...other.cells, ...cells.slice(offset)] });
      }
      case "write":
        return offset + 4 <= cells.length && this.write(packet, offset, Math.imul(b + 1, 0x9e3779b1));
      default:
        expect(view.checksum(offset, within)).toBe(
          internetChecksum(cells.slice(offset, offset + within).map((cell) => cell.byte)),
        );
    }
  }

  holders() {
    const counts = new Map();
    for (const cell of this.packets.flatMap((packet) => packet.cells))
      counts.set(cell, (counts.get(cell) ?? 0) + 1);
    return counts;
  }

  write(packet, offset, value) {
    const { view } = this;
    const range = packet.cells.slice(offset, offset + 4);
    try {
      view.setUint32(offset, value);
    } catch (error) {
      expect(error.code).toBe("ERR_READ_ONLY");
      return expect(view.privateLength).toBeLessThan(offset + 4);
    }
    const holders = this.holders();
    expect(range.map((cell) => holders.get(cell))).toEqual([1, 1, 1, 1]);
    range.forEach((cell, i) => (cell.byte = (value >>> (24 - 8 * i)) & 255));
    expect([view.getInt32(offset), view.getUint16(offset + 1)]).toEqual([value, (value >>> 8) & 0xffff]);
  }

  verify() {
    const holders = this.holders();
    for (const { handle, cells, label } of this.packets) {
      const view = this.view.bind(handle);
      const firstShared = cells.findIndex((cell) => holders.get(cell) > 1);
      const right =
        Buffer.from(cells.map((cell) => cell.byte)).equals(view.toBytes()) &&
        this.arena.view.getInt32(view.userArea) === label &&
        (firstShared < 0 || view.privateLength <= firstShared) &&
        (view.segments === 1 || !view.pool.parameters.unsegmented);
      expect(right).toBe(true);
    }
  }
}

const VERBS =
  `alloc alloc free pushHead extendHead pushTail extendTail insert pullHead truncateHead pullTail truncateTail remove split
  concat copy makeContiguous unshare staticReference reference referenceBehind write write checksum`.split(
    /\s+/,
  );

test.each([
  ["small segments", { len: 48, num: 600, headroom: 16, maxLen: 900 }],
  ["a pool that often runs out", { len: 32, num: 24, headroom: 16, references: 5, cacheSize: 0 }],
  [
    "size classes",
    {
      len: 40,
      num: 60,
      classes: [
        { len: 100, num: 30 },
        { len: 400, num: 40 },
      ],
      segLen: 200,
      maxLen: 900,
    },
  ],
  [
    "an unsegmented pool",
    { len: 64, num: 30, classes: [{ len: 300, num: 30 }], headroom: 16, unsegmented: true },
  ],
])("with %s, packets match the model, a failure changes nothing, and nothing leaks", (_name, options) => {
  const arena = smallArena();
  const pools = [options, { len: 80, num: 40 }].map((each, i) =>
    PacketPool.create(arena, `pool-${i}`, { ...each, userArea: 4 }),
  );
  const operation = fc.record({
    verb: fc.constantFrom(...VERBS),
    who: fc.nat(50),
    other: fc.nat(50),
    a: fc.nat(1000),
    b: fc.nat(1000),
  });
  fc.assert(
    fc.property(fc.array(fc.noBias(operation), { maxLength: 120, size: "max" }), (operations) => {
      const world = new World(arena, pools);
      try {
        for (const each of operations) {
          try {
            world.apply(each);
          } catch (error) {
            if (!REFUSALS.includes(error.code)) throw error;
          }
          world.verify();
        }
      } finally {
        for (const { handle } of world.packets) pools[0].free(handle);
      }
      for (const pool of pools) {
        expect(pool.stats().inUse).toBe(0);
        pool.check();
      }
    }),
    { numRuns: 80 },
  );
});
