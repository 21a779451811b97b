// Which worker an event goes to, by its flow, its mark, a record's field or a function.
import { EventView, FLOW_KEY_WORDS, Packet, symmetricHash } from "../packet/index.js";
import { isPacket, type MessageHandle, type PacketHandle } from "../pool/index.js";
import {
  defineRecord,
  type FieldKey,
  fieldNamed,
  hashBytes,
  hashText,
  Message,
  paddedLength,
  recordByTag,
  TAG_SIZE,
  variableOffset,
} from "../record/index.js";
import { type Arena, checkInteger, type EventHandle, invalidArgument, RingwayError } from "../shm/index.js";
import type { MessageWindow } from "./instance.js";
import { importKeyFunction } from "./load.js";
import { placeOf } from "./messages.js";

/** What chooses a worker: a number by its remainder, text and bytes by their hash, and a packet or a flow's key by its flow. */
export type Key = number | bigint | boolean | string | Uint8Array | Int32Array | Packet;

/** Tells an event's key. It borrows the event, and must give the same answer on every thread. */
export type KeyFunction<Event = Packet> = (event: Event, workers: number) => Key;

/**
 * How events are spread: by their `mark`, by a record's field (`Tick.key("symbol")`), or by a function. A module's URL
 * names a function that it exports as `key`. One that is given itself runs on the calling thread.
 */
export type Spread<Event = Packet> = "mark" | FieldKey | KeyFunction<Event> | URL;

/** A `Spread` in a form that can be cloned, unless it is a function. */
export type SpreadPlan = "mark" | FieldKey | KeyFunction<never> | { module: string };

export type ChooseWorker = (handle: EventHandle, workers: number) => number;

function remainder(value: number, workers: number): number {
  const rest = Math.floor(value) % workers;
  return rest < 0 ? rest + workers : rest || 0;
}

/** Which of `workers` workers gets a key: `0` to `workers - 1`. For a packet or its `flowKey`, it is the one that `order: "flow"` picks. */
export function workerOf(key: Key, workers: number): number {
  if ((workers | 0) !== workers || workers < 1) checkInteger("workerOf", "workers", workers, 1, 2 ** 31 - 1);
  if (typeof key === "number") return remainder(key, workers);
  if (typeof key === "string") return hashText(key) % workers;
  if (key instanceof Packet) return key.flowHash % workers;
  if (key instanceof Int32Array && key.length === FLOW_KEY_WORDS) return symmetricHash(key) % workers;
  if (key instanceof Uint8Array)
    return hashBytes(new DataView(key.buffer, key.byteOffset), 0, key.length) % workers;
  if (typeof key === "bigint") return remainder(Number(key % BigInt(workers)), workers);
  if (typeof key === "boolean") return Number(key) % workers;
  throw invalidArgument("workerOf", "a key", "a number, a string, bytes, a packet or a flow's key", key);
}

export function planSpread(subject: string, spread: Spread<never>): SpreadPlan {
  if (spread === "mark" || typeof spread === "function") return spread;
  if (spread instanceof URL) return { module: spread.href };
  if (typeof spread?.name === "string" && typeof spread.fields === "object") return spread;
  const rule = `"mark", a record's key("field"), a function, or the URL of a module that exports one as key`;
  throw invalidArgument(subject, "key", rule, spread);
}

/** It reads the field where it lies, and gives what `workerOf` would for its value. */
function chooseByField(arena: Arena, { fields, name }: FieldKey): ChooseWorker {
  const record = defineRecord(fields);
  const field = fieldNamed(record.layout, name);
  const { type, offset, codec } = field;
  const place = placeOf(record.view(arena));
  const memory = arena.view;
  const [isText, isBytes, isSigned] = ["text", "bytes", "int"].map((start) => type.startsWith(start));
  const isWide = type.endsWith("int64");
  return (handle, workers) => {
    place.show(handle as MessageHandle);
    const start = place.start();
    const at = start + offset;
    if (!codec) {
      const first = start + variableOffset(record.layout, memory, start, field);
      return hashBytes(memory, first, memory.getUint32(at, true)) % workers;
    }
    if (isText || isBytes)
      return hashBytes(memory, at, isText ? paddedLength(memory, at, codec.size) : codec.size) % workers;
    if (!isWide) return remainder(Number(codec.read(memory, at)), workers);
    const high = isSigned ? memory.getInt32(at + 4, true) : memory.getUint32(at + 4, true);
    return remainder((high % workers) * 2 ** 32 + memory.getUint32(at, true), workers);
  };
}

/** The function gets a packet, or a message with its record's fields if this thread has defined that. */
function chooseByFunction(arena: Arena, keyOf: KeyFunction<unknown>): ChooseWorker {
  const packet = new Packet(arena);
  const raw = new Message(arena);
  const typed = new Map<number, MessageWindow>();
  const viewOf = (handle: MessageHandle): unknown => {
    const tag = raw.bind(handle).length < TAG_SIZE ? -1 : arena.view.getInt32(raw.addressAt(0), true);
    if (!typed.has(tag) && recordByTag(tag)) typed.set(tag, recordByTag(tag)!.view(arena));
    return typed.get(tag)?.bind(handle) ?? raw;
  };
  return (handle, workers) => {
    const view = isPacket(arena, handle)
      ? packet.bind(handle as PacketHandle)
      : viewOf(handle as MessageHandle);
    const key = keyOf(view, workers);
    if (key !== undefined) return workerOf(key, workers);
    throw new RingwayError("ERR_INVALID_ARGUMENT", "key", "the function has returned nothing");
  };
}

async function loadChooser(arena: Arena, subject: string, plan: SpreadPlan): Promise<ChooseWorker> {
  if (plan === "mark") {
    const view = new EventView(arena);
    return (handle, workers) => remainder(view.bind(handle).mark, workers);
  }
  if (typeof plan === "object" && "fields" in plan) return chooseByField(arena, plan);
  const keyOf = typeof plan === "function" ? plan : await importKeyFunction(subject, plan.module);
  return chooseByFunction(arena, keyOf as KeyFunction<unknown>);
}

/** A key is worked out by the step that sends, and this lays its failure on the step that has the key. */
export class KeyError extends RingwayError {
  constructor(step: string, cause: unknown) {
    const isOwn = cause instanceof RingwayError;
    const reason = isOwn ? cause.reason : cause instanceof Error ? cause.message : String(cause);
    super(isOwn ? cause.code : "ERR_STAGE_FAILED", step, `its key: ${reason}`, { cause });
  }
}

/** @param step The name of the step that has the key. */
export async function loadSpread(arena: Arena, step: string, plan: SpreadPlan): Promise<ChooseWorker> {
  const choose = await loadChooser(arena, step, plan).catch((error: unknown) => {
    throw new KeyError(step, error);
  });
  return (handle, workers) => {
    try {
      return choose(handle, workers);
    } catch (error) {
      throw new KeyError(step, error);
    }
  };
}
