// Finds data races along the search's path, with vector clocks (Fidge, Mattern).
//
// Two accesses conflict if different threads make them, they share a byte, one writes, and one is not atomic. They race
// unless the first happens before the second: by each thread's own order, and by an atomic read that sees what an atomic
// write of the same bytes left. Where nothing races, a processor that reorders memory gives only the outcomes that the
// search has tried.
//
// A time is a position in the log. A thread's clock holds, for each other thread, the time of the last access of that
// thread which happens before its own next one.

const overlap = (a, b) => a.address < b.address + b.size && b.address < a.address + a.size;

export class RaceFinder {
  /** The accesses of the path to words that threads share, with an entry for each 32-bit word. */
  log = [];
  /** The first example of each race, by its address and its two sites. */
  found = new Map();

  constructor(words, threads) {
    /** For each word, its latest entry in the log, from which `earlier` leads to the rest. */
    this.latest = new Int32Array(words + 1).fill(-1);
    this.clocks = Array.from({ length: threads }, () => new Array(threads).fill(-1));
  }

  /** Whether the path has touched the words that a state is about to access. */
  isLogged({ word, isWide }) {
    return this.latest[word] >= 0 || this.latest[word + +isWide] >= 0;
  }

  /** Looks for races of the access that `edge` would make, and returns the thread's clock after it. */
  examine(thread, edge, path) {
    const { access, word, isWide } = edge.from;
    const clock = this.acquire(thread, access, word);
    for (let each = word; each <= word + +isWide; each++) {
      for (let time = this.latest[each]; time >= 0; time = this.log[time].earlier) {
        const other = this.log[time];
        // An entry says whether any before it is plain, which spares atomic accesses the walk.
        if (access.isAtomic && !other.followsPlain) break;
        if (other.thread === thread || time <= clock[other.thread]) continue;
        const earlier = other.edge.from.access;
        if ((access.isAtomic && earlier.isAtomic) || !(edge.stores || other.edge.stores)) continue;
        if (overlap(access, earlier)) this.report(other.edge, edge, path);
      }
    }
    return clock;
  }

  /** Examines an access that has been made, and adds it to the log. */
  add(thread, edge, path) {
    const { access, word, isWide } = edge.from;
    const before = this.clocks[thread];
    const clock = (this.clocks[thread] = this.examine(thread, edge, path));
    for (let each = word; each <= word + +isWide; each++) {
      const earlier = this.latest[each];
      const followsPlain = !access.isAtomic || (earlier >= 0 && this.log[earlier].followsPlain);
      this.latest[each] =
        this.log.push({ thread, edge, word: each, earlier, followsPlain, clock, before }) - 1;
    }
  }

  rewind(length) {
    while (this.log.length > length) {
      const { thread, word, earlier, before } = this.log.pop();
      this.latest[word] = earlier;
      this.clocks[thread] = before;
    }
  }

  /** The thread's clock once it has learnt what the writer of the value that it reads knew. */
  acquire(thread, access, word) {
    const own = this.clocks[thread];
    if (!access.isAtomic || access.kind === "store") return own;
    for (let time = this.latest[word]; time >= 0; time = this.log[time].earlier) {
      const { edge, thread: writer, clock } = this.log[time];
      const written = edge.from.access;
      if (!edge.stores || !overlap(access, written)) continue;
      const orders = written.isAtomic && written.address === access.address && written.size === access.size;
      if (!orders || writer === thread || time <= own[writer]) return own;
      return own.map((known, each) => (each === writer ? time : Math.max(known, clock[each])));
    }
    return own;
  }

  report(first, second, path) {
    const [a, b] = [first, second].map(siteOf);
    const address = Math.max(first.from.access.address, second.from.access.address);
    const key = a.id * 2 ** 36 + b.id * 2 ** 20 + address;
    if (this.found.has(key)) return;
    const steps = path.at(-1) === second ? [...path] : [...path, second];
    this.found.set(key, { address, sites: [a.text, b.text], edges: [first, second], path: steps });
  }
}

const sites = new Map();

/** What an access does, and in which call of the kernel. */
function siteOf(edge) {
  if (edge.site) return edge.site;
  const { access, machine, position } = edge.from;
  const call = machine ? position.question.name : "JavaScript";
  const text = `${access.isAtomic ? "atomic" : "plain"} ${edge.stores ? "write" : "read"} in ${call}`;
  if (!sites.has(text)) sites.set(text, { id: sites.size, text });
  return (edge.site = sites.get(text));
}
