// The directory in which pipes and bus links meet. Only this user can enter it, which keeps other users out of both.
import { lstatSync, mkdirSync } from "node:fs";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { invalidArgument, RingwayError } from "../../shm/index.js";
import { ioError } from "../capture/index.js";

/** The least that systems allow, which is macOS's. They cut a longer path short without saying so. */
const LONGEST_SOCKET_PATH = 103;
const SHORT_TEMPORARY_DIRECTORY = "/tmp";

export function checkPlainName(subject: string, name: string): void {
  if (typeof name !== "string" || !/^[\w-]{1,32}$/.test(name))
    throw invalidArgument(subject, "its name", "1 to 32 letters, digits, _ and -", name);
}

/**
 * Where the directory may be, in order of preference. The temporary directory of macOS takes half of a socket's path,
 * so names that do not fit there go under /tmp. Every process makes the same choice for the same name.
 */
function defaultParents(): string[] {
  const { LOCALAPPDATA, XDG_RUNTIME_DIR } = process.env;
  if (process.platform === "win32") return [join(LOCALAPPDATA || homedir(), "ringway")];
  const own = `ringway-${process.getuid!()}`;
  return [join(XDG_RUNTIME_DIR || tmpdir(), own), join(SHORT_TEMPORARY_DIRECTORY, own)];
}

function makePrivate(subject: string, directory: string): void {
  let stats;
  try {
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    stats = lstatSync(directory);
  } catch (error) {
    throw ioError(subject, `create ${directory}`, error);
  }
  // Node cannot read a Windows access list. The default directory inherits that of the user's profile.
  if (process.platform === "win32") return;
  if (stats.isDirectory() && stats.uid === process.getuid!() && (stats.mode & 0o077) === 0) return;
  throw new RingwayError(
    "ERR_PERMISSION",
    subject,
    `${directory} must be a directory of yours that nobody else can enter (mode 700)`,
  );
}

/**
 * Creates the directory `child` of `given`, which is `$RINGWAY_DIR` or else one of this user's own by default.
 * @param nameLength The length of the longest name that a socket will have in it.
 */
export function meetingDirectory(
  subject: string,
  given: string | undefined,
  child: string,
  nameLength: number,
): string {
  given ??= process.env.RINGWAY_DIR || undefined;
  const parents = given === undefined ? defaultParents() : [given];
  const hasRoom = (parent: string): boolean =>
    process.platform === "win32" ||
    Buffer.byteLength(join(parent, child, "x".repeat(nameLength))) <= LONGEST_SOCKET_PATH;
  const parent = parents.find(hasRoom);
  if (parent === undefined)
    throw new RingwayError(
      "ERR_TOO_LARGE",
      subject,
      `${join(parents[0], child)} is too long for a socket; use a shorter name, or set RINGWAY_DIR to a shorter path`,
    );
  for (const directory of [parent, join(parent, child)]) makePrivate(subject, directory);
  return join(parent, child);
}
