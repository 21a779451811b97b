// Making and recognising the shared memory under an arena.
import { ArenaHeader, Format } from "../kernel/index.js";
import { startClock } from "./clock.js";
import { RingwayError } from "./errors.js";

const WASM_PAGE = 65536;

declare const sharedArena: unique symbol;

/** An arena's memory. Pass it through `workerData` or `postMessage`, and on to `Arena.attach`. */
export interface SharedArena {
  readonly [sharedArena]: true;
}

function checkIsolated(): void {
  if (typeof SharedArrayBuffer === "function") return;
  const reason =
    "shared memory needs a cross-origin-isolated page. Serve it with the headers " +
    "`Cross-Origin-Opener-Policy: same-origin` and `Cross-Origin-Embedder-Policy: require-corp`";
  throw new RingwayError("ERR_UNSUPPORTED", "arena", reason);
}

export function createMemory(size: number): SharedArena {
  checkIsolated();
  const pages = Math.ceil(size / WASM_PAGE);
  let memory: WebAssembly.Memory;
  try {
    memory = new WebAssembly.Memory({ initial: pages, maximum: pages, shared: true });
  } catch (cause) {
    const reason =
      `cannot reserve ${size} bytes. WebAssembly asks for about 10 GiB of address space; ` +
      "under a limit such as `ulimit -v`, run node with --disable-wasm-trap-handler";
    throw new RingwayError("ERR_NO_MEMORY", "arena", reason, { cause });
  }
  const header = new DataView(memory.buffer);
  header.setInt32(ArenaHeader.Magic, Format.Magic, true);
  header.setInt32(ArenaHeader.Version, Format.Version, true);
  header.setFloat64(ArenaHeader.Id, Math.random(), true);
  startClock(memory.buffer);
  return memory as unknown as SharedArena;
}

/** The buffer of an arena of this layout version, and the id that all clones of it share. */
export function inspectMemory(shared: SharedArena): { buffer: SharedArrayBuffer; id: number } {
  checkIsolated();
  const buffer = shared instanceof WebAssembly.Memory ? shared.buffer : undefined;
  const header =
    buffer instanceof SharedArrayBuffer && buffer.byteLength > 0 ? new DataView(buffer) : undefined;
  if (header?.getInt32(ArenaHeader.Magic, true) !== Format.Magic) {
    throw new RingwayError("ERR_NOT_AN_ARENA", "arena", "this is not the `shared` value of a Ringway arena");
  }
  const version = header.getInt32(ArenaHeader.Version, true);
  if (version !== Format.Version) {
    const reason = `its layout has version ${version}, and this copy of Ringway reads ${Format.Version}; use one version in all threads`;
    throw new RingwayError("ERR_LAYOUT_VERSION", "arena", reason);
  }
  return { buffer: header.buffer, id: header.getFloat64(ArenaHeader.Id, true) };
}
