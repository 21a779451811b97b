// A stage's `alloc` and `allocBurst`.
import { Slab } from "../kernel/index.js";
import { allocPack, type MessageHandle, type MessagePool, MOST_ROWS } from "../pool/index.js";
import {
  checkRecord,
  type Fields,
  type MessagePlace,
  type MessageView,
  type RecordType,
  TAG_SIZE,
} from "../record/index.js";
import { type Arena, type Burst, checkInteger, copyOf, outOfLine, RingwayError } from "../shm/index.js";
import { MessageList } from "./message-burst.js";
import { type MessageSupply, placeOf } from "./messages.js";

type View = MessageView<Fields>;
type Alloc = (record: RecordType, room?: number) => View | undefined;

/** So many of a stage's records get an `alloc` of their own. Each asks the next, so more would not be quicker. */
const MOST_QUICK = 4;
/** After a stage has had to open a pack of its own, so many of its bursts are not packs. */
const UNPACKED_BURSTS = 256;

/** Whether the kernel can make the record's messages by itself, of the pool's first class. */
function isPlain({ layout }: RecordType, pool: MessagePool): boolean {
  return layout.variable.length === 0 && TAG_SIZE + layout.size <= pool.plainLength;
}

/** A message of any record whose fields are 0 or empty, or `undefined` if the pool is exhausted. */
function allocBlank(supply: MessageSupply, { layout }: RecordType, room?: number): MessageHandle | undefined {
  const { pool } = supply;
  const length = TAG_SIZE + layout.size;
  const handle = pool.alloc(
    room === undefined ? supply.roomFor(length, layout.variable.length > 0) : length + room,
  );
  if (handle !== undefined) pool.arena.kernel.messageBlank(handle, length, layout.tag);
  return handle;
}

/** With `reusesViews`, it allocates nothing on the heap. */
export function createAlloc(supply: MessageSupply, name: string, reusesViews: boolean): Alloc {
  const views = new Map<RecordType, View>();
  const addView = (record: RecordType): View => {
    const { pool } = supply;
    const view = record.view(pool.arena);
    if (!reusesViews) return view;
    views.set(record, view);
    if (isPlain(record, pool) && views.size <= MOST_QUICK)
      first.alloc = createQuickAlloc(record, view, pool, first.alloc);
    return view;
  };
  const allocAny: Alloc = (record, room) => {
    if (room !== undefined) checkInteger(name, "room", room, 0, 2 ** 30);
    const handle = allocBlank(supply, checkRecord(name, record), room);
    if (handle === undefined) return undefined;
    const view = views.get(record) ?? addView(record);
    placeOf(view).show(handle);
    return view;
  };
  const first = { alloc: allocAny };
  return copyOf(forwardAlloc)(first);
}

/** Each stage gets its own copy of this, and each of its records one of `quickAlloc`, as shm/specialize.ts explains. */
function forwardAlloc(first: { alloc: Alloc }): Alloc {
  return (record, room) => first.alloc(record, room);
}

/** The `alloc` of one plain record. It leaves other records, and a pool that is exhausted or gone, to `otherwise`. */
function createQuickAlloc(record: RecordType, view: View, pool: MessagePool, otherwise: Alloc): Alloc {
  const { arena, serial } = pool;
  const { words, addressMask, kernel } = arena;
  const [slab] = pool.slabs;
  const place = placeOf(view);
  const offset = words[(slab + Slab.BufferOffset) >> 2] + words[(slab + Slab.Headroom) >> 2] + TAG_SIZE;
  const { fixedLength: length, tag } = place;
  const constants = { view, place, arena, addressMask, slab, serial, length, tag, offset };
  return copyOf(quickAlloc)(record, kernel.messageAlloc, constants, otherwise);
}

/** `offset` is how far an element's fields are from its header. */
type Constants = { view: View; place: MessagePlace; arena: Arena } & Record<
  "addressMask" | "slab" | "serial" | "length" | "tag" | "offset",
  number
>;

function quickAlloc(
  own: RecordType,
  allocate: Arena["kernel"]["messageAlloc"],
  { view, place, arena, addressMask, slab, serial, length, tag, offset }: Constants,
  otherwise: Alloc,
): Alloc {
  return (record, room) => {
    const handle =
      record === own && room === undefined ? allocate(slab, serial, arena.thread, length, tag) : 0;
    if (handle === 0) return otherwise(record, room);
    place.handle = handle as MessageHandle;
    place.offset = (handle & addressMask) + offset;
    place.seenEpoch = place.readyEpoch = arena.epoch;
    return view;
  };
}

/** What a stage's `allocBurst` keeps: a list for each record. */
export class BurstSupply {
  private readonly known = new Map<
    RecordType,
    { list: MessageList; handles: Burst<MessageHandle>; address: number; unpacked: number }
  >();
  private isClosed = false;

  constructor(
    private readonly supply: MessageSupply,
    private readonly name: string,
    private readonly reusesViews: boolean,
  ) {}

  readonly alloc = outOfLine((record: RecordType, most: number): MessageList | undefined => {
    checkInteger(this.name, "a burst's length", most, 1, MOST_ROWS);
    if (!this.known.has(record)) this.add(record);
    const known = this.known.get(record)!;
    const { list, handles, address } = known;
    const { pool } = this.supply;
    list.end();
    if (list.wasOpened) known.unpacked = UNPACKED_BURSTS;
    list.wasOpened = false;
    let count = 0;
    if (isPlain(record, pool)) {
      const { size, tag } = record.layout;
      const pack = known.unpacked === 0 ? allocPack(pool, most, TAG_SIZE + size) : 0;
      if (pack !== 0) {
        pool.arena.kernel.fill(address, 0, 4 * most);
        return list.showPack(pack, address >> 2);
      }
      if (known.unpacked > 0) known.unpacked--;
      count = pool.allocBurst(TAG_SIZE + size, handles, 0, most);
      pool.arena.kernel.messagesBlank(address, count, TAG_SIZE + size, tag);
    } else {
      for (let handle; count < most && (handle = allocBlank(this.supply, record)) !== undefined;)
        handles[count++] = handle;
    }
    return count === 0 ? undefined : list.show(address >> 2, count);
  });

  close(): void {
    this.isClosed = true;
    for (const { list, handles } of this.known.values()) {
      list.end();
      list.arena.returnBurst(handles);
    }
    this.known.clear();
  }

  private add(record: RecordType): void {
    const { name } = this;
    if (this.isClosed) throw new RingwayError("ERR_CLOSED", name, "cannot make a burst after it has closed");
    if (!this.reusesViews)
      throw new RingwayError(
        "ERR_INVALID_STATE",
        name,
        "has concurrency, so its calls would share a burst; use alloc()",
      );
    const { arena } = this.supply.pool;
    const list = new MessageList(arena, checkRecord(name, record));
    const handles = arena.borrowBurst<MessageHandle>(MOST_ROWS);
    this.known.set(record, { list, handles, address: handles.byteOffset, unpacked: 0 });
  }
}
