import { invalidArgument } from "../../shm/index.js";

/** Linux's room for an interface's name, with the zero that ends it. */
export const NAME_SIZE = 16;

export function checkInterfaceName(port: string, name: string): void {
  if (/^[^\s/:%\0]+$/.test(name) && name !== "." && name !== ".." && Buffer.byteLength(name) < NAME_SIZE)
    return;
  throw invalidArgument(
    port,
    "an interface's name",
    "1 to 15 bytes, without space, /, : or %, and other than . and ..",
    name,
  );
}
