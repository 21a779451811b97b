// A linked process's frames, fed to a session while local endpoints send, watch, receive and end.
import assert from "node:assert/strict";
import { Arena, Bus, Endpoint, Message, MessagePool, Queue } from "ringway";
import { FrameReader } from "../../../dist/bus/link/frames.js";
import { Session } from "../../../dist/bus/link/session.js";
import { cutUp, mutate } from "../mutate.js";

const [HELLO, ANNOUNCE, MESSAGE, CREDIT, GONE] = [0, 1, 2, 3, 4];
const CAPACITY = 16;
/** The addresses of a new bus's first two endpoints. */
const LOCALS = [CAPACITY, CAPACITY + 1];
const LONGEST_MESSAGE = 64;
const LONGEST_FRAME = 2 ** 24;

const arena = Arena.create({ size: 8 << 20 });
const pool = MessagePool.create(arena, "messages", { num: 12, len: LONGEST_MESSAGE, cacheSize: 0 });
const queues = LOCALS.map((address) => Queue.create(arena, `queue ${address}`, { capacity: 4 }));
const message = new Message(arena);
const objects = arena.list().length;

const words = (values) => Buffer.from(Int32Array.from(values).buffer);

function frame(type, values, bytes = Buffer.alloc(0)) {
  return Buffer.concat([
    words([1 + 4 * values.length + bytes.length]),
    Buffer.of(type),
    words(values),
    bytes,
  ]);
}

/** Distinct words, mostly few, and now and then as many as a frame can have. */
function filling(random, usual) {
  const length = random.oneIn(300) ? random.pick(random.small(LONGEST_FRAME), LONGEST_FRAME) : usual;
  return Buffer.from(new Int32Array(length >> 2).map((_, i) => 0x21212121 + i).buffer);
}

/** Frames that mostly keep to the protocol. */
function randomFrames(random) {
  const remotes = [];
  const remote = () => random.pick(...remotes);
  const announce = () => {
    remotes.push(100 + remotes.length);
    const priorities = Array.from({ length: 8 }, (_, priority) => (random.oneIn(4) ? priority : 0));
    const name = random.oneIn(16) ? random.bytes(random.below(100)) : filling(random, random.below(20));
    return [frame(ANNOUNCE, [remotes.at(-1), random.pick(0, 64, 2 ** 24), ...priorities], name)];
  };
  const send = () => {
    const bytes = random.bytes(random.below(LONGEST_MESSAGE + 1));
    const one = frame(MESSAGE, [remote(), random.pick(...LOCALS, 5), random.pick(0, 0, 7)], bytes);
    return Array(random.oneIn(30) ? 250 + random.below(20) : 1 + random.small(6)).fill(one);
  };
  const credit = () => [frame(CREDIT, [remote(), random.pick(0, 1, 9), 1])];
  const gone = () => [
    frame(
      GONE,
      [remote()],
      Buffer.concat([words(random.some(2, () => random.pick(...LOCALS))), filling(random, 0)]),
    ),
  ];
  return [
    frame(HELLO, [0x53554252, 1], Buffer.from("0123456789abcdef")),
    ...announce(),
    ...random.some(12, () => random.pick(announce, send, send, send, send, credit, gone)()).flat(),
  ];
}

function drain({ story }) {
  for (const queue of queues) {
    for (let handle; (handle = queue.pop()) !== undefined; message.free())
      story.push([queue.name, message.bind(handle).sender, Buffer.from(message.toBytes().buffer)]);
  }
}

/** Something that this process does between two of the peer's chunks. */
function randomAction(random) {
  const [which, choice, priority] = [random.below(2), random.word(), random.below(8)];
  const withRemote = (act) => (state) => {
    const remotes = state.bus.list().filter(({ isLocal }) => !isLocal);
    const endpoint = state.endpoints[which];
    const handle = endpoint && remotes.length > 0 ? pool.alloc(0) : undefined;
    if (handle !== undefined) act(endpoint, remotes[choice % remotes.length].address, handle);
  };
  const send = withRemote((endpoint, to, handle) => endpoint.sendOrDrop(to, handle, priority));
  const monitor = withRemote((endpoint, to, handle) => endpoint.monitor(to, handle));
  const end = ({ endpoints }) => (endpoints[which]?.destroy(), (endpoints[which] = undefined));
  return random.pick(drain, drain, send, send, send, monitor, end);
}

/** Each round is some chunks and then an action. Returns all that was delivered, answered and refused. */
function converse(rounds) {
  const bus = Bus.create(arena, "bus", { capacity: CAPACITY });
  const endpoints = queues.map((queue) => Endpoint.create(bus, queue.name, { pool, queue }));
  assert.deepEqual(
    endpoints.map(({ address }) => address),
    LOCALS,
  );
  const state = { bus, endpoints, story: [] };
  const answers = new FrameReader();
  const write = (bytes) => state.story.push(...answers.read(Buffer.from(bytes)));
  const session = new Session(bus, "fedcba9876543210", { write, close() {} });
  const pump = () => bus.locked(() => session.pump());
  let refusal;
  for (const { chunks, action } of rounds) {
    try {
      for (const chunk of chunks) bus.locked(() => session.feed(chunk));
    } catch (error) {
      if (error.code !== "ERR_PROTOCOL") throw error;
      refusal = error.message;
      session.end(false);
    }
    pump();
    action(state);
    pump();
  }
  session.end(false);
  // Only a hang makes this endless: once the stream has ended, what waits is delivered and the peer is gone.
  while (!session.finished) (drain(state), pump());
  for (const endpoint of endpoints) endpoint?.destroy();
  drain(state);
  bus.destroy();
  assert.deepEqual(
    [pool.stats().inUse, arena.list().length],
    [0, objects],
    "a message or a queue has leaked",
  );
  return { story: state.story, refusal };
}

/** A copy of `bytes` with `filler` on both sides of it. */
function surrounded(bytes, filler) {
  const around = Buffer.alloc(64, filler);
  return Buffer.concat([around, bytes, around]).subarray(around.length, around.length + bytes.length);
}

export default function fuzz(random) {
  const frames = randomFrames(random);
  const bytes = random.oneIn(3) ? Buffer.concat(frames) : mutate(random, frames);
  const rounds = cutUp(random, bytes, 10).map((chunk) => ({ chunks: [chunk], action: randomAction(random) }));
  const result = converse(rounds);
  const filler = random.below(256);
  const dribbled = rounds.map(({ chunks, action }) => ({
    chunks: cutUp(random, chunks[0], 4).map((piece) => surrounded(piece, filler)),
    action,
  }));
  assert.deepEqual(converse(dribbled), result);
  return result.refusal ? "refused" : "accepted";
}
