// What `from` and `to` make of the things that are no ports themselves.
import { Bus, Endpoint } from "../../bus/index.js";
import { isPortName } from "../../pktio/index.js";
import { checkRecord, type RecordType } from "../../record/index.js";
import { Queue } from "../../sched/index.js";
import { type Arena, invalidArgument } from "../../shm/index.js";
import { planSpread } from "../../stage/index.js";
import { busSink, type BusSinkOptions } from "./bus-sink.js";
import { busSource, type BusSourceOptions } from "./bus-source.js";
import {
  drainPort,
  type ObjectConsumer,
  objectDrainPort,
  type ObjectStream,
  type PacketConsumer,
  streamPort,
} from "./drain.js";
import { feedPort, type Frames, objectFeedPort, type OnInvalid } from "./feed.js";
import { queuePort } from "./queue.js";

export interface ChosenPort {
  port: unknown;
  /** Those that are left for the step. */
  settings: object;
  /** The arena that the run must be in. */
  arena?: Arena;
}

type Given = Partial<BusSourceOptions & BusSinkOptions<never>> & {
  name?: string;
  record?: RecordType;
  filter?: unknown;
  onInvalid?: OnInvalid;
};

function checkEndpoint(bus: Bus, endpoint: unknown): string {
  if (typeof endpoint === "string") return endpoint;
  throw invalidArgument(bus.name, "endpoint", 'a name, as in { endpoint: "ticks" }', endpoint);
}

export function chooseSource(source: unknown, settings: Given): ChosenPort {
  const givesMessages = source instanceof Bus || source instanceof Endpoint || settings.record !== undefined;
  if (givesMessages && settings.filter !== undefined)
    throw invalidArgument(
      "source",
      "filter",
      "left out, since it is for packets; defineFilter takes messages",
      settings.filter,
    );
  if (source instanceof Bus) {
    const { endpoint, senders, ...rest } = settings;
    const name = checkEndpoint(source, endpoint);
    return {
      port: busSource(source.name, { endpoint: name, senders }),
      settings: { name: `endpoint ${name}`, ...rest },
      arena: source.arena,
    };
  }
  if (source instanceof Queue || source instanceof Endpoint) {
    const { arena } = source instanceof Queue ? source : source.bus;
    const names = source instanceof Queue ? [source.name] : source.queueNames;
    const scheduled = names.find((name) => Queue.open(arena, name).mode !== "plain");
    if (scheduled !== undefined)
      throw invalidArgument(
        "pipeline",
        "a source's queue",
        "plain, since only a scheduler takes from the others",
        scheduled,
      );
    return { port: queuePort(names), settings: { name: source.name, ...settings }, arena };
  }
  const isIterable =
    typeof source === "object" &&
    source !== null &&
    (Symbol.iterator in source || Symbol.asyncIterator in source);
  const { record, onInvalid, ...rest } = settings;
  if (record === undefined)
    return { port: isIterable && !isPortName(source) ? feedPort(source as Frames) : source, settings };
  if (!isIterable) {
    const rule =
      "an iterable or a stream of objects (a file must be parsed, and a generator function called)";
    throw invalidArgument("source", "what has a record", rule, source);
  }
  if (onInvalid !== undefined && typeof onInvalid !== "function")
    throw invalidArgument("source", "onInvalid", "a function", onInvalid);
  return { port: objectFeedPort(source as [], checkRecord("source", record), onInvalid), settings: rest };
}

export function chooseSink(sink: unknown, settings: Given): ChosenPort {
  if (sink instanceof Bus) {
    const { endpoint, receivers = 1, key, plain = false, ...rest } = settings;
    const name = checkEndpoint(sink, endpoint);
    const spread = key === undefined ? undefined : planSpread(name, key);
    return {
      port: busSink(sink.name, { to: name, receivers, spread, plain }),
      settings: { name: `endpoint ${name}`, ...rest },
      arena: sink.arena,
    };
  }
  if (sink instanceof Endpoint) {
    const port = busSink(sink.bus.name, { to: sink.address, receivers: 1, spread: undefined, plain: true });
    return { port, settings: { name: sink.name, ...settings }, arena: sink.bus.arena };
  }
  if (sink instanceof Queue)
    return { port: queuePort([sink.name]), settings: { name: sink.name, ...settings }, arena: sink.arena };
  const { record, ...rest } = settings;
  if (typeof (sink as Partial<ObjectStream> | undefined)?.write === "function") {
    if (!(sink as ObjectStream).writableObjectMode)
      throw invalidArgument("sink", "a stream", "in object mode", sink);
    return { port: streamPort(sink as ObjectStream, checkRecord("sink", record!)), settings: rest };
  }
  if (record === undefined)
    return { port: typeof sink === "function" ? drainPort(sink as PacketConsumer) : sink, settings };
  if (typeof sink !== "function")
    throw invalidArgument("sink", "what has a record", "a function, or a stream in object mode", sink);
  return {
    port: objectDrainPort(sink as ObjectConsumer<never>, checkRecord("sink", record) as RecordType<never>),
    settings: rest,
  };
}
