/** `absent`: the packet has no such checksum. `unverifiable`: it is a fragment, malformed, or not captured whole. */
export type ChecksumStatus = "good" | "bad" | "absent" | "unverifiable";
