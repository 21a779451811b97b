// A compiled expression, and how it is given packets and bytes.
import { EventHeader } from "../kernel/index.js";
import { LinkType, Packet } from "../packet/index.js";
import { type Arena, checkInteger, checkOptions, invalidArgument, RingwayError } from "../shm/index.js";
import { compile } from "./compile.js";
import type { Target } from "./graph.js";
import type { Program } from "./interpret.js";
import { generate, toProgram } from "./javascript.js";
import { parse } from "./parse.js";
import type { Expression } from "./syntax.js";

/** Whether a packet, or a frame's bytes, match. It throws if the expression cannot be applied to the frame's link type. */
export type Filter = (
  frame: Packet | Uint8Array | { data: Uint8Array; wireLength?: number; linkType?: number },
) => boolean;

/** The settings of `compileFilter`. */
export interface FilterOptions {
  /** The link type of bytes that name none; Ethernet by default. If it is given, an expression unfit for it is refused at once. */
  linkType?: number;
}

/** Where the start of a packet in several segments is put together. It grows when a filter reads further. */
let gathered = new Uint8Array(0);
const FIRST_GATHER = 128;

function gather({ words, bytes }: Arena, event: number, count: number): void {
  if (gathered.length < count) gathered = new Uint8Array(2 * count);
  for (let segment = event, at = 0; at < count; segment = words[(segment + EventHeader.Next) >> 2]) {
    const data = words[(segment + EventHeader.Data) >> 2];
    const size = Math.min(count - at, words[(segment + EventHeader.SegmentLength) >> 2]);
    for (let i = 0; i < size; i++) gathered[at++] = bytes[data + i];
  }
}

/** An expression, with the program that it has for each link type that it has met. */
export class Matcher {
  private readonly tree: Expression | undefined;
  private readonly graphs = new Map<number, Target>();
  private readonly programs = new Map<number, Program>();
  private lastLinkType = NaN;
  private lastProgram: Program | undefined;

  /** Refuses whatever is wrong with the expression on every link type. */
  constructor(expression: string) {
    if (typeof expression !== "string")
      throw invalidArgument("filter", "the expression", "a string", expression);
    this.tree = parse(expression);
    try {
      this.graphFor(LinkType.Ethernet);
    } catch (error) {
      if (!(error instanceof RingwayError) || error.code !== "ERR_UNSUPPORTED") throw error;
    }
  }

  get fitsEthernet(): boolean {
    return this.graphs.has(LinkType.Ethernet);
  }

  graphFor(linkType: number): Target {
    checkInteger("filter", "linkType", linkType, 0, 0xffff);
    if (!this.graphs.has(linkType)) this.graphs.set(linkType, compile(this.tree, linkType));
    return this.graphs.get(linkType)!;
  }

  programFor(linkType: number): Program {
    return linkType === this.lastLinkType ? this.lastProgram! : this.switchTo(linkType);
  }

  /** @param event The address of the header of a packet that this thread owns. */
  matchesPacket(arena: Arena, event: number): boolean {
    const { words } = arena;
    const program = this.programFor(words[(event + EventHeader.Interface) >> 2] >>> 16);
    const captured = words[(event + EventHeader.Length) >> 2];
    const length = captured + words[(event + EventHeader.Missing) >> 2];
    let held = words[(event + EventHeader.SegmentLength) >> 2];
    let verdict = program(arena.bytes, words[(event + EventHeader.Data) >> 2], held, length);
    // Most filters need only the first segment. One that ran off its end is tried again, with more of the packet each time.
    while (verdict === undefined && held < captured) {
      held = Math.min(captured, Math.max(FIRST_GATHER, 4 * held));
      gather(arena, event, held);
      verdict = program(gathered, 0, held, length);
    }
    return verdict === true;
  }

  private switchTo(linkType: number): Program {
    if (!this.programs.has(linkType)) this.programs.set(linkType, toProgram(this.graphFor(linkType)));
    this.lastLinkType = linkType;
    return (this.lastProgram = this.programs.get(linkType)!);
  }
}

function matchesAnything(matcher: Matcher, frame: Parameters<Filter>[0], usualLinkType: number): boolean {
  if (frame instanceof Packet) return matcher.matchesPacket(frame.arena, frame.event());
  if (frame instanceof Uint8Array)
    return matcher.programFor(usualLinkType)(frame, 0, frame.length, frame.length) === true;
  if (!(frame?.data instanceof Uint8Array))
    throw invalidArgument(
      "filter",
      "the frame",
      "a Packet, a Uint8Array, or an object with one as its data",
      frame,
    );
  const { data, wireLength = data.length, linkType = usualLinkType } = frame;
  checkInteger("filter", "wireLength", wireLength, 0, 2 ** 32 - 1);
  return matcher.programFor(linkType)(data, 0, data.length, wireLength) === true;
}

/**
 * A call costs as much as an everyday filter does, so the function that users call has the tests written into it, for
 * bytes and for packets of one link type. It leaves the rest to `otherwise`.
 */
function sourceOfFilter(body: string, linkType: number): string {
  return `(frame) => {
    let bytes = frame, start = 0, captured = 0, length = 0;
    if (frame instanceof Uint8Array) {
      captured = length = frame.length;
    } else {
      if (!(frame instanceof Packet)) return otherwise(frame);
      const header = frame.event() >> 2;
      const { words } = frame.arena;
      if (words[header + ${EventHeader.Interface >> 2}] >>> 16 !== ${linkType}) return otherwise(frame);
      bytes = frame.arena.bytes;
      start = words[header + ${EventHeader.Data >> 2}];
      captured = words[header + ${EventHeader.SegmentLength >> 2}];
      length = (words[header + ${EventHeader.Length >> 2}] + words[header + ${EventHeader.Missing >> 2}]) | 0;
    }
    ${body}
    return bytes !== frame && otherwise(frame);
  }`;
}

/** Compiles an expression in tcpdump's language, such as `"tcp port 443 and not net 10.0.0.0/8"`. */
export function compileFilter(expression: string, options: FilterOptions = {}): Filter {
  checkOptions("filter", options, ["linkType"]);
  const { linkType = LinkType.Ethernet } = options;
  const matcher = new Matcher(expression);
  const otherwise: Filter = (frame) => matchesAnything(matcher, frame, linkType);
  if (options.linkType === undefined && !matcher.fitsEthernet) return otherwise;
  const wrap = (body: string): string => sourceOfFilter(body, linkType);
  return generate<Filter>(matcher.graphFor(linkType), wrap, { Packet, otherwise }) ?? otherwise;
}
