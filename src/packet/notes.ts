// Reading and writing a packet's annex: the interface that it came from, its pcapng options and its offload.
// Events are header addresses here, and callers have checked ownership. kernel/layout/annex.ts has the layout.
import { Annex, Entry, EventHeader, PoolHeader, Stamp } from "../kernel/index.js";
import { annexPlaceOf, poolAddressOf, reserveFor } from "../pool/index.js";
import { type Arena, invalidArgument, nextPowerOfTwo, RingwayError } from "../shm/index.js";

/** Codes of pcapng options. But for a comment's, a code's meaning depends on the kind of block. */
export const enum Option {
  End = 0,
  Comment = 1,
  InterfaceName = 2,
  InterfaceResolution = 9,
  InterfaceFcsLength = 13,
  InterfaceOffset = 14,
  PacketFlags = 2,
  PacketDrops = 4,
}

/** An option's code and length come before its value, which is padded to a multiple of four. */
export const OPTION_HEADER = 4;
const LONGEST_VALUE = 0xffff;
/** So many bytes of options fit beside the longest frame in a block that can be read again. */
export const MOST_OPTION_BYTES = 262_000;
const LEAST_ROOM = 64;

export function hasAnnex(arena: Arena, event: number): boolean {
  return (arena.words[(event + EventHeader.Nanoseconds) >> 2] & Stamp.Annexed) !== 0;
}

/** The address of the packet's annex, or 0 if it has none. */
export function annexOf(arena: Arena, event: number): number {
  return hasAnnex(arena, event) ? annexPlaceOf(arena, event) : 0;
}

/** As `annexOf`, and gives the packet an empty annex if it has none; 0 if the arena is full. */
export function openAnnex(arena: Arena, event: number): number {
  const { words } = arena;
  const annex = annexPlaceOf(arena, event);
  if (annex === 0 || hasAnnex(arena, event)) return annex;
  for (let field = 0; field < Annex.Options; field += 4) words[(annex + field) >> 2] = 0;
  words[(event + EventHeader.Nanoseconds) >> 2] |= Stamp.Annexed;
  return annex;
}

/** Makes a packet's options `length` bytes longer, and returns the address of those; 0 if the arena is full. */
export function extendOptions(arena: Arena, event: number, annex: number, length: number): number {
  const { words } = arena;
  const used = words[(annex + Annex.OptionsLength) >> 2];
  let room = words[(annex + Annex.Options) >> 2];
  if (room === 0 || words[(room - 4) >> 2] < used + length) {
    const size = Math.max(LEAST_ROOM, nextPowerOfTwo(used + length + 4));
    const piece = reserveFor(arena, poolAddressOf(arena, event), size);
    if (piece === 0) return 0;
    words[piece >> 2] = size - 4;
    arena.kernel.copy(piece + 4, room, used);
    words[(annex + Annex.Options) >> 2] = room = piece + 4;
  }
  words[(annex + Annex.OptionsLength) >> 2] = used + length;
  return room + used;
}

/** Completes a copy of the metadata of `from`, which has an annex. A copy that cannot have one is counted in its pool. */
export function copyAnnex(arena: Arena, to: number, from: number): void {
  const { words, kernel } = arena;
  const source = annexPlaceOf(arena, from);
  const length = words[(source + Annex.OptionsLength) >> 2];
  words[(to + EventHeader.Nanoseconds) >> 2] &= ~Stamp.Annexed;
  const annex = openAnnex(arena, to);
  if (annex !== 0) kernel.copy(annex, source, Annex.OptionsLength);
  if (annex !== 0 && length === 0) return;
  const options = annex && extendOptions(arena, to, annex, length);
  if (options !== 0) kernel.copy(options, words[(source + Annex.Options) >> 2], length);
  else Atomics.add(words, (poolAddressOf(arena, to) + PoolHeader.NotesLost) >> 2, 1);
}

/** The address of the `Entry` of the interface that a packet came from; 0 if there is none, or the packet has been given another number. */
export function originOf(arena: Arena, event: number, annex: number): number {
  const { words } = arena;
  const origin = annex && words[(annex + Annex.Origin) >> 2];
  if (origin === 0 || words[(origin + Entry.Serial) >> 2] !== words[(annex + Annex.OriginSerial) >> 2])
    return 0;
  return ((words[(origin + Entry.Id) >> 2] ^ words[(event + EventHeader.Interface) >> 2]) & 0xffff) === 0
    ? origin
    : 0;
}

function optionLength({ view }: Arena, option: number): number {
  return view.getUint16(option + 2, true);
}

export function nextOption(arena: Arena, option: number): number {
  return option + OPTION_HEADER + ((optionLength(arena, option) + 3) & ~3);
}

/** The address of the first option with this code from `start` to `end`, or 0. */
function findOption(arena: Arena, start: number, end: number, code: Option): number {
  for (let at = start; at < end; at = nextOption(arena, at))
    if (arena.view.getUint16(at, true) === code) return at;
  return 0;
}

function packetOption(arena: Arena, annex: number, code: Option, after = 0): number {
  if (annex === 0) return 0;
  const start = arena.words[(annex + Annex.Options) >> 2];
  const end = start + arena.words[(annex + Annex.OptionsLength) >> 2];
  return findOption(arena, after === 0 ? start : nextOption(arena, after), end, code);
}

export function entryOption(arena: Arena, entry: number, code: Option): number {
  const start = entry + Entry.Body;
  return entry && findOption(arena, start, start + arena.words[(entry + Entry.Length) >> 2], code);
}

/** Some writers end their text with a NUL. */
function textOf(arena: Arena, option: number): string {
  const start = option + OPTION_HEADER;
  const bytes = arena.bytes.slice(start, start + optionLength(arena, option));
  const end = bytes.indexOf(0);
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(end < 0 ? bytes : bytes.subarray(0, end));
}

/** Names that have been decoded on this thread, by their entries' serial numbers. */
const names = new WeakMap<Arena, Map<number, string>>();
const MOST_NAMES = 4096;

export function interfaceNameOf(arena: Arena, event: number): string | undefined {
  const origin = originOf(arena, event, annexOf(arena, event));
  const option = entryOption(arena, origin, Option.InterfaceName);
  if (option === 0) return undefined;
  let known = names.get(arena);
  if (known === undefined || known.size === MOST_NAMES) names.set(arena, (known = new Map<number, string>()));
  const serial = arena.words[(origin + Entry.Serial) >> 2];
  if (!known.has(serial)) known.set(serial, textOf(arena, option));
  return known.get(serial);
}

/** How many of a frame's last bytes its capture declares to be a frame check sequence; -1 if it does not say. */
export function fcsLengthOf(arena: Arena, event: number): number {
  const annex = annexOf(arena, event);
  const origin = originOf(arena, event, annex);
  const { view } = arena;
  if (
    origin === 0 ||
    view.getUint16(origin + Entry.LinkType, true) !== view.getUint16(event + EventHeader.LinkType, true)
  )
    return -1;
  const flags = packetOption(arena, annex, Option.PacketFlags);
  const own = flags && (view.getUint16(flags + OPTION_HEADER, true) >> 5) & 15;
  if (own > 0) return own;
  const option = entryOption(arena, origin, Option.InterfaceFcsLength);
  if (option === 0) return -1;
  // The draft says bits and gives an example in bytes, so both are found in files.
  const declared = arena.bytes[option + OPTION_HEADER];
  return declared < 8 ? declared : declared >> 3;
}

/** A packet's `Annex.Offload`. */
export function offloadOf(arena: Arena, event: number): number {
  const annex = annexOf(arena, event);
  return annex && arena.words[(annex + Annex.Offload) >> 2];
}

/** Marks a frame as standing for several, as `Annex.Offload` and `Annex.OffloadTail` say. False if the arena is full. */
export function setOffload(arena: Arena, event: number, proto: number, size: number, tail: number): boolean {
  const annex = openAnnex(arena, event);
  if (annex === 0) return false;
  arena.words[(annex + Annex.Offload) >> 2] = size && size | (proto << 16);
  arena.words[(annex + Annex.OffloadTail) >> 2] = tail;
  return true;
}

export function commentsOf(arena: Arena, event: number): string[] {
  const annex = annexOf(arena, event);
  const comments = [];
  for (let at = 0; (at = packetOption(arena, annex, Option.Comment, at)) !== 0;)
    comments.push(textOf(arena, at));
  return comments;
}

export function addComment(arena: Arena, event: number, text: string): void {
  if (typeof text !== "string" || text.includes("\0"))
    throw invalidArgument("packet", "a comment", "a string with no NUL in it", text);
  const bytes = new TextEncoder().encode(text);
  const size = OPTION_HEADER + ((bytes.length + 3) & ~3);
  const annex = openAnnex(arena, event);
  const used = annex && arena.words[(annex + Annex.OptionsLength) >> 2];
  if (bytes.length > LONGEST_VALUE || used + size > MOST_OPTION_BYTES) {
    const reason = `a comment holds up to ${LONGEST_VALUE} bytes, and all of a packet's together up to ${MOST_OPTION_BYTES}`;
    throw new RingwayError("ERR_TOO_LARGE", "packet", reason);
  }
  const option = annex && extendOptions(arena, event, annex, size);
  if (option === 0)
    throw new RingwayError("ERR_ARENA_FULL", "packet", "the arena has no room for a comment; make it larger");
  arena.view.setInt32(option + size - 4, 0);
  arena.view.setInt32(option, Option.Comment | (bytes.length << 16), true);
  arena.bytes.set(bytes, option + OPTION_HEADER);
}
