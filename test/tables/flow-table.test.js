import { inspect } from "node:util";
import { buildPacket, defineRecord, describeFlow, FlowTable, makeFlowKey, Packet, PacketPool } from "ringway";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { code, smallArena } from "../support/index.js";
import { seeded } from "../support/threads.js";

const Counter = defineRecord({ count: "int32" });
const keyOf = (src, srcPort, dst, dstPort, proto = 17) => makeFlowKey({ proto, src, dst, srcPort, dstPort });
const numbered = (n) => keyOf(`10.0.${n >> 8}.${n & 255}`, 1, "192.0.2.1", 2);

function mirror(key) {
  const { src, srcPort, dst, dstPort, proto } = describeFlow(key);
  return keyOf(dst, dstPort, src, srcPort, proto);
}

/** What a table should do, with a Map and a search of all flows for the next to end. */
class Model {
  flows = new Set();
  byKey = new Map();
  stats = { added: 0, deleted: 0, refused: 0, idle: 0, active: 0, evicted: 0, forced: 0 };
  now = 0;

  constructor(options) {
    this.options = { idleNs: Infinity, activeNs: Infinity, ...options };
  }

  endOf = (flow) => Math.min(flow.last + flow.idleNs, flow.first + this.options.activeNs);
  earliest = () => Math.min(...[...this.flows].map(this.endOf));

  insert(key) {
    const flow = { key, count: 0, first: this.now, last: this.now, idleNs: this.options.idleNs };
    this.flows.add(flow);
    this.byKey.set(key.join(), flow);
    if (this.options.twoWay) this.expectReplies(flow, key);
    this.stats.added++;
    return flow;
  }

  expectReplies(flow, sent) {
    const reply = mirror(sent).join();
    if (this.byKey.has(reply)) return flow.reply === reply;
    this.byKey.delete(flow.reply);
    this.byKey.set(reply, flow);
    flow.reply = reply;
    return true;
  }

  remove(flow, reason) {
    this.flows.delete(flow);
    this.byKey.delete(flow.key.join());
    this.byKey.delete(flow.reply);
    this.stats[reason]++;
  }
}

/** Keys that differ in one word, or are each other's mirror images, or their own. */
function randomKey(random, variety) {
  const end = (isLong) =>
    isLong
      ? `${random(2)}:0:${random(2)}:0:${random(2)}:0:0:${random(variety)}`
      : `0.0.0.${random(4 * variety)}`;
  const isLong = random(3) === 0;
  return keyOf(end(isLong), random(2), end(isLong), random(2), random(8) ? 6 : 17);
}

const MODELLED = [
  [{ capacity: 100 }, 1, ["refused"]],
  [{ capacity: Infinity, twoWay: true }, 9, []],
  [{ capacity: 60, twoWay: true, idleNs: 400, activeNs: 700 }, 1, ["refused", "idle", "active"]],
  [{ capacity: 50, idleNs: 300, whenFull: "evict" }, 1, ["evicted", "idle"]],
  [{ capacity: 1, twoWay: true, activeNs: 3, whenFull: "evict" }, 1, ["evicted", "active"]],
];

function refuseWasmMemory() {
  const spy = vi.spyOn(WebAssembly, "Memory").mockImplementation(function () {
    throw new RangeError("could not allocate memory");
  });
  onTestFinished(() => spy.mockRestore());
}

// These come first, since only a thread's first few small tables get a kernel.
test.each(MODELLED)("a table with %o agrees with a model", (...row) => {
  expect(checkAgainstModel(...row).store.kernel).toBeDefined();
});

test.each(MODELLED)("so does one with %o that can have no kernel", (...row) => {
  refuseWasmMemory();
  expect(checkAgainstModel(...row).store.kernel).toBeUndefined();
});

function checkAgainstModel(options, variety, reached) {
  const random = seeded(Number(process.env.RINGWAY_SEED ?? 1));
  const model = new Model(options);
  const isTimed = "idleNs" in options || "activeNs" in options;
  const keyWords = new Int32Array(10);
  const modelOf = (flow) => {
    flow.key(keyWords);
    return model.byKey.get(keyWords.join());
  };
  const table = new FlowTable(Counter, {
    ...options,
    onExpire(flow, reason) {
      const expected = modelOf(flow);
      expect(flow.value.count).toBe(expected.count);
      if (reason !== "forced")
        expect([flow.endNs, model.endOf(expected)]).toEqual(Array(2).fill(model.earliest()));
      if (reason === "idle") expect(model.now - expected.last).toBeGreaterThan(expected.idleNs);
      if (reason === "active") expect(model.now - expected.first).toBeGreaterThan(options.activeNs);
      // A look-up here must not disturb the key that is being added.
      table.peek(randomKey(random, variety));
      model.remove(expected, reason);
    },
  });
  table.advance(0);

  function operate(call, key, flow) {
    let expected = model.byKey.get(key.join());
    const isNew = expected === undefined && call === "add" && model.flows.size < options.capacity;
    if (isNew) expected = model.insert(key);
    if (expected === undefined) {
      if (call === "add") model.stats.refused++;
      return expect(flow).toBeUndefined();
    }
    if (call !== "peek") expected.last = model.now;
    const seen = [modelOf(flow) === expected, flow.isNew, flow.isReply, flow.value.count++];
    expect(seen).toEqual([true, isNew, expected.reply === key.join(), expected.count++]);
    if (isTimed) expect([flow.firstNs, flow.lastNs]).toEqual([expected.first, expected.last]);
    const choice = random(12);
    if (choice === 0) {
      expect([table.delete(flow), table.delete(flow)]).toEqual([true, false]);
      model.remove(expected, "deleted");
    } else if (choice === 1 && options.twoWay) {
      const sent = randomKey(random, variety);
      expect(table.expectReplies(flow, sent)).toBe(model.expectReplies(expected, sent));
    } else if (choice === 2 && isTimed) flow.idleNs = expected.idleNs = random(600);
  }

  for (let round = 0; round < 400; round++) {
    const time = model.now + random(40) - 5;
    model.now = Math.max(model.now, time);
    while (!table.advance(time, round % 2 ? 2 : undefined));
    expect(model.earliest()).toBeGreaterThanOrEqual(model.now);
    const keys = Array.from({ length: random(24) }, () => randomKey(random, variety));
    if (keys.length > 3) keys[3] = keys[0];
    table.prepare(Int32Array.from(keys.flatMap((key) => [...key])));
    keys.forEach((key, i) => {
      const call = ["add", "add", "add", "find", "peek"][random(5)];
      operate(call, key, call !== "peek" && random(2) ? table[`${call}At`](i) : table[call](key));
    });
  }
  expect(new Set(Array.from(table, modelOf))).toEqual(model.flows);
  expect(table.stats()).toEqual({ size: model.flows.size, ...model.stats });
  for (const what of reached) expect(model.stats[what], what).toBeGreaterThan(0);
  if (options.capacity === Infinity) expect(table.size).toBeGreaterThan(1024);
  table.expireAll();
  expect([table.size, model.flows.size, [...table]]).toEqual([0, 0, []]);
  return table;
}

test("of a thousand small tables few get a kernel, and a large one always does", () => {
  const tables = Array.from({ length: 1000 }, () => new FlowTable(Counter, { capacity: 10 }));
  expect(tables.filter(({ store }) => store.kernel).length).toBeLessThanOrEqual(8);
  expect(new FlowTable(Counter, { capacity: 65_537 }).store.kernel).toBeDefined();
});

describe.each([false, true])("the kernel of a table with twoWay %s", (twoWay) => {
  const random = seeded(3);
  const word = () => (random(65536) << 16) | random(65536);
  const randomKeys = (count) =>
    Int32Array.from({ length: 10 * count }, (_, i) => (i % 10 < 9 ? word() : i % 20 === 9 ? 0x406 : 0x611));

  test("finds the keys itself, in a table that has grown to have one and in a long array", () => {
    const table = new FlowTable(undefined, { capacity: Infinity, twoWay });
    const keys = randomKeys(70_000);
    for (let n = 0; n < 70_000; n += 250) {
      table.prepare(keys.subarray(10 * n), 250);
      for (let i = 0; i < 250; i++) table.addAt(i);
    }
    const search = vi.spyOn(table.store, "search");
    const ids = [];
    for (let n = 0; n < 70_000; n += 250) {
      table.prepare(keys.subarray(10 * n), 250);
      for (let i = 0; i < 250; i++) ids.push(table.findAt(i).id);
    }
    expect(ids.findIndex((id, n) => id !== n)).toBe(-1);
    // It leaves to a search only the key whose hash is much like that of an earlier one.
    expect(search.mock.calls.length).toBeLessThan(100);
  });

  test("compares every word of a key, and does not go by its hash", () => {
    const table = new FlowTable(undefined, { capacity: 65_537, twoWay });
    const keys = randomKeys(2);
    for (const at of [0, 10]) table.add(keys.subarray(at));
    const { words, tails, stride } = table.store;
    const isFound = () => {
      table.prepare(keys);
      return table.findAt(1) !== undefined;
    };
    expect(isFound()).toBe(true);
    for (const [array, start, length] of [
      [words, stride, 4],
      [tails, table.store.tailAt(2), 6],
    ])
      for (let at = start; at < start + length; at++) {
        array[at] ^= 1;
        expect(isFound()).toBe(false);
        array[at] ^= 1;
      }
  });
});

test("a large table that grows keeps its values, times and keys of both versions, also in bursts", () => {
  const table = new FlowTable(Counter, { capacity: Infinity, idleNs: 10_000 });
  const keys = new Int32Array(10 * 20_000);
  for (let n = 0; n < 20_000; n++) {
    keys[10 * n + (n % 2 ? 7 : 0)] = n;
    keys[10 * n + 9] = n % 2 ? 0x606 : 0x406;
    table.advance(n);
    table.add(keys.subarray(10 * n)).value.count = n;
  }
  const found = [];
  for (let n = 0; n < 20_000; n += 250) {
    table.prepare(keys.subarray(10 * n), 250);
    for (let i = 0; i < 250; i++) found.push(table.findAt(i)?.value.count);
  }
  expect(found.findIndex((count, n) => count !== (n < 9999 ? undefined : n))).toBe(-1);
});

test("packets are keys, singly and in bursts, in which some may not be IP or may be gone", () => {
  const pool = PacketPool.create(smallArena(), "pool", { num: 8 });
  const tcp = (src, srcPort, dst, dstPort) => ({ ip: { src, dst }, tcp: { srcPort, dstPort } });
  const [out, back, other, gone] = [
    tcp("2001:db8::1", 1, "2001:db8::2", 2),
    tcp("2001:db8::2", 2, "2001:db8::1", 1),
    { ethernet: { type: 0x88cc }, payload: "not IP" },
    tcp("10.0.0.1", 1, "10.0.0.2", 2),
  ].map((fields) => new Packet(pool.arena).bind(buildPacket(pool, fields)));
  const table = new FlowTable(Counter, { twoWay: true });
  table.delete(table.add(gone));
  table.prepare([gone, gone, gone, gone]);
  gone.free();
  table.prepare([other, out, gone, back]);
  const brief = (flow) => flow && [flow.id, flow.isNew, flow.isReply];
  expect([0, 1, 2, 3].map((i) => brief(table.addAt(i)))).toEqual([
    undefined,
    [0, true, false],
    undefined,
    [0, false, true],
  ]);
  expect([table.add(other), table.find(other), table.expectReplies(table.find(out), other)]).toEqual([
    undefined,
    undefined,
    false,
  ]);
  const flow = table.find(back);
  const described = { proto: 6, src: "2001:db8::1", dst: "2001:db8::2", srcPort: 1, dstPort: 2 };
  expect([flow.isReply, flow.describe()]).toEqual([true, described]);
  expect(JSON.parse(JSON.stringify(flow))).toEqual({ id: 0, ...described, value: { count: 0 } });
  expect(inspect(flow)).toMatch(/^\{\s+id: 0,[^]*value: \{ count: 0 \}\s+\}$/);
  expect(table.stats()).toMatchObject({ size: 1, refused: 0 });
  expect(() => table.find(gone)).toThrow(code("ERR_STALE_HANDLE"));
});

test("an IPv4 key's unused words are ignored", () => {
  const table = new FlowTable(Counter, { twoWay: true });
  table.add(numbered(1).fill(7, 1, 4)).value.count = 5;
  const key = new Int32Array(10).fill(9);
  table.find(mirror(numbered(1))).key(key);
  expect([table.find(numbered(1)).value.count, key]).toEqual([5, numbered(1)]);
});

test("a key of zeros finds no flow that is unused", () => {
  const table = new FlowTable(Counter);
  table.prepare(new Int32Array(10));
  expect([table.find(new Int32Array(10)), table.findAt(0)]).toEqual([undefined, undefined]);
});

test("flows without a value have ids", () => {
  const table = new FlowTable(undefined, { idleNs: 5 });
  table.advance(1);
  expect([1, 2, 1].map((n) => table.add(numbered(n)).id)).toEqual([0, 1, 0]);
  expect([table.byId(1).value, table.byId(1).endNs]).toEqual([{}, 6]);
});

test("ids are used again, and flows may be deleted while they are gone through", () => {
  const table = new FlowTable(Counter);
  for (let n = 0; n < 6; n++) table.add(numbered(n)).value.count = n;
  for (const flow of table) if (table.find(numbered(0)) && flow.id % 2) table.delete(flow);
  expect([0, 1, 4, 6, -1, 0.5].map((id) => table.byId(id)?.value.count)).toEqual([
    0,
    undefined,
    4,
    undefined,
    undefined,
    undefined,
  ]);
  expect([10, 11, 12, 13].map((n) => table.add(numbered(n)).id).sort()).toEqual([1, 3, 5, 6]);
});

describe("onExpire", () => {
  function tableOfThree(onExpire) {
    const table = new FlowTable(Counter, { idleNs: 10, onExpire: (flow) => onExpire(table, flow) });
    for (let n = 0; n < 3; n++) {
      table.advance(n);
      table.add(numbered(n));
    }
    return table;
  }

  test("is not called for a gap of exactly the idle time", () => {
    const ended = [];
    const table = tableOfThree((_, flow) => ended.push(flow.id));
    table.advance(11);
    expect(ended).toEqual([0]);
  });

  test("may delete its own flow and others", () => {
    const table = tableOfThree((table, flow) => table.delete(table.byId(flow.id === 0 ? 1 : flow.id)));
    table.advance(100);
    expect(table.stats()).toMatchObject({ size: 0, idle: 1, deleted: 2 });
  });

  test.each([(table) => table.add(numbered(9)), (table) => table.advance(200), (table) => table.expireAll()])(
    "may not call %s, and its flow goes although it has thrown",
    (misuse) => {
      const table = tableOfThree(misuse);
      expect(() => table.advance(100)).toThrow(code("ERR_INVALID_STATE", /inside onExpire/));
      expect([table.size, table.add(numbered(9)).isNew]).toEqual([2, true]);
    },
  );
});

test("an evicting table adds the packet that was given, whatever its callback looks up", () => {
  const pool = PacketPool.create(smallArena(), "pool", { num: 2 });
  const [first, second] = ["10.0.0.1", "10.0.0.2"].map((src) =>
    new Packet(pool.arena).bind(
      buildPacket(pool, { ip: { src, dst: src }, udp: { srcPort: 1, dstPort: 2 } }),
    ),
  );
  const table = new FlowTable(Counter, {
    capacity: 1,
    idleNs: 5,
    whenFull: "evict",
    onExpire: () => table.find(first),
  });
  table.advance(0);
  table.add(first);
  expect(table.add(second).describe().src).toBe("10.0.0.2");
});

describe("crafted keys make no long run of slots", () => {
  const COUNT = 1 << 14;
  /** Each sets the words of the nth key, given that word 9 says IPv6. */
  const FAMILIES = {
    "in a row": (key, n) => key.set([n, 0, 0, 0, 0, 0, 0, 0, 0, 0x406]),
    "that differ in the top bits of their words": (key, n) => {
      for (let i = 0; i < 8; i++) key[i] = (n >> (2 * i)) << 30;
    },
    "whose top bits cancel in a chain of multiplications and shifts": (key, n) => {
      for (let i = 0; i < 7; i++) {
        const flips = (n >> (2 * i)) << 30;
        key[i] ^= flips;
        key[i + 1] ^= flips ^ (flips >>> 15);
      }
    },
    "whose words have one sum": (key, n) => key.set([n, 0, 0, 0, -n, 0, 0, 0, 0, 0x406]),
    "whose words are equal": (key, n) => key.set([n << 18, 0, 0, 0, n << 18, 0, 0, 0, 0, 0x406]),
    // So `packet.flowHash` is the same for all.
    "whose ports make up for their addresses": (key, n) =>
      key.set([-Math.imul(n, 0x9e3779b1), 0, 0, 0, 1, 0, 0, 0, n << 16, 0x406]),
  };

  test.each(Object.keys(FAMILIES))("%s", (family) => {
    const table = new FlowTable(Counter, { capacity: COUNT });
    for (let n = 0; n < COUNT; n++) {
      const key = Int32Array.of(0, 0, 0, 0, 0, 0, 0, 0, 0, 0x606);
      FAMILIES[family](key, n);
      table.add(key);
    }
    let [run, longest] = [0, 0];
    for (const word of table.store.slots.words) {
      run = word === 0 ? 0 : run + 1;
      longest = Math.max(longest, run);
    }
    // A quarter of the slots are in use. Random keys make a run of 64 less than once in 10^12 tables.
    expect([table.size, longest < 64]).toEqual([COUNT, true]);
  });
});

test("misuse is refused, and says how", () => {
  const plain = new FlowTable(Counter);
  const timed = new FlowTable(Counter, { idleNs: 5 });
  const flow = plain.add(numbered(1));
  plain.prepare(numbered(1));
  const create = (options) => () => new FlowTable(Counter, options);
  for (const [misuse, name, message] of [
    [() => new FlowTable({ count: "int32" }), "INVALID_ARGUMENT", /defineRecord/],
    [() => new FlowTable(defineRecord({ name: "text" })), "INVALID_ARGUMENT", /text\(N\)/],
    [create({ idle: 5 }), "INVALID_ARGUMENT", /idleNs/],
    [create({ capacity: 0 }), "INVALID_ARGUMENT", /capacity/],
    [create({ capacity: 2 ** 26 + 1 }), "INVALID_ARGUMENT", /67108864/],
    [create({ idleNs: NaN }), "INVALID_ARGUMENT", /idleNs/],
    [create({ activeNs: -1 }), "INVALID_ARGUMENT", /activeNs/],
    [create({ twoWay: 1 }), "INVALID_ARGUMENT", /twoWay/],
    [create({ onExpire: 1 }), "INVALID_ARGUMENT", /onExpire/],
    [create({ whenFull: "evict" }), "INVALID_ARGUMENT", /without idleNs or activeNs/],
    [() => plain.find(5), "INVALID_ARGUMENT", /a Packet, or an Int32Array/],
    [() => plain.find(new Int32Array(4)), "INVALID_ARGUMENT", /10 words/],
    [() => plain.add(new Int32Array(10)), "INVALID_ARGUMENT", /last word/],
    [() => plain.prepare(new Int32Array(2570)), "INVALID_ARGUMENT", /0 to 256/],
    [() => plain.prepare(new Int32Array(10), 2), "INVALID_ARGUMENT", /0 to 1/],
    [() => plain.findAt(1), "OUT_OF_RANGE", /index 1/],
    [() => plain.expectReplies(flow, numbered(2)), "INVALID_STATE", /twoWay/],
    [() => flow.lastNs, "INVALID_STATE", /keeps no times/],
    [() => timed.add(numbered(1)), "INVALID_STATE", /advance\(\)/],
    [() => timed.advance(5n), "INVALID_ARGUMENT", /finite number/],
    [() => timed.delete(flow), "INVALID_ARGUMENT", /this table/],
    [() => plain.delete(flow) && flow.describe(), "STALE_HANDLE", /has ended/],
    [() => keyOf("::1", 1, "10.0.0.1", 2), "INVALID_ARGUMENT", /same IP version/],
    [() => keyOf("localhost", 1, "10.0.0.1", 2), "INVALID_ARGUMENT", /src/],
    [() => keyOf("::1", 65536, "::1", 2), "INVALID_ARGUMENT", /srcPort/],
  ])
    expect(misuse, String(message)).toThrow(code(`ERR_${name}`, message));
});
