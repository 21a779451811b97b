// Messages as another process might send them: a record's view refuses one, or shows only what lies within it.
import assert from "node:assert/strict";
import { Arena, defineRecord, Message, MessagePool } from "ringway";
import { mutate } from "../mutate.js";

const arena = Arena.create();
const pool = MessagePool.create(arena, "messages", { len: 65536, num: 2 });
const Mixed = defineRecord({
  id: "uint16",
  note: "text",
  symbol: "text(4)",
  payload: "bytes",
  time: "int64",
});
const [view, raw] = [Mixed.view(arena), new Message(arena)];
const FIXED = 8 + Mixed.size;

export default function fuzz(random) {
  const object = {
    id: 1,
    note: "é".repeat(random.small(60)),
    symbol: "AB",
    payload: random.bytes(random.small(99)),
    time: 7,
  };
  const bytes = mutate(random, [Buffer.from(raw.bind(Mixed.encode(pool, object)).toBytes())]).subarray(
    0,
    65536,
  );
  raw.length = bytes.length;
  raw.copyIn(0, bytes);
  const isWhole =
    bytes.length >= FIXED &&
    Mixed.is(raw) &&
    FIXED + bytes.readUInt32LE(10) + bytes.readUInt32LE(18) === bytes.length;
  try {
    if (!isWhole) {
      assert.throws(() => view.bind(raw), { code: "ERR_WRONG_KIND" });
      return "refused";
    }
    const { note, payload } = view.bind(raw).toJSON();
    const split = FIXED + bytes.readUInt32LE(10);
    assert.deepEqual(
      [note, Buffer.from(payload)],
      [bytes.toString("utf8", FIXED, split), bytes.subarray(split)],
    );
    return "accepted";
  } finally {
    raw.free();
  }
}
