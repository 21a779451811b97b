import fc from "fast-check";
import { expect, test } from "vitest";
import { KERNEL_BASE64 } from "../../dist/kernel/binary.generated.js";
import { internetChecksum } from "../support/frames.js";
import { smallArena } from "../support/index.js";

const arena = smallArena();
const area = arena.heap.allocate("test", 4 << 20);

test("the module has no data segment, which each new thread would write over the arena", () => {
  const binary = Buffer.from(KERNEL_BASE64, "base64");
  const sections = [];
  for (let at = 8; at < binary.length;) {
    sections.push(binary[at++]);
    let size = 0;
    for (let shift = 0, more = true; more; shift += 7) {
      size |= (binary[at] & 127) << shift;
      more = binary[at++] > 127;
    }
    at += size;
  }
  const [CODE, DATA] = [10, 11];
  expect(sections).toContain(CODE);
  expect(sections).not.toContain(DATA);
});

test("the checksum equals a plain sum at any length and alignment", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 300, size: "max" }), fc.nat(33), (bytes, offset) => {
      arena.bytes.set(bytes, area + offset);
      expect(0xffff - arena.kernel.checksum(area + offset, bytes.length)).toBe(internetChecksum(bytes));
    }),
    { numRuns: 500 },
  );
});

test("the checksum's lanes do not overflow on megabytes of large words", () => {
  const bytes = Buffer.alloc((3 << 20) + 5, 0xfe);
  arena.bytes.set(bytes, area);
  expect(0xffff - arena.kernel.checksum(area, bytes.length)).toBe(internetChecksum(bytes));
});

test("fill writes its range and nothing else", () => {
  for (let length = 0; length < 200; length++) {
    arena.bytes.fill(0, area, area + 256);
    arena.kernel.fill(area + 3, 9, length);
    expect([...arena.bytes.subarray(area, area + 256)]).toEqual([
      ...new Uint8Array(256).fill(9, 3, 3 + length),
    ]);
  }
});
