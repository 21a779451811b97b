// What the commands need to know of a port from its string, which the public API does not tell.

/** Whether one port of this name can both receive and transmit. */
export function isTwoWayPort(port: string): boolean {
  return /^(pipe:|udp:\/\/|iface:|tap:)/.test(port);
}

/** Whether its packets come as they happen, so that their flows expire on the real clock. */
export function isLivePort(port: string): boolean {
  return isTwoWayPort(port) || port.startsWith("loop:");
}
