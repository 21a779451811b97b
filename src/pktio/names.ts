// From a port's string to its driver.
import { invalidArgument, RingwayError } from "../shm/index.js";
import { capturePort, mergedPort, STANDARD_STREAM, statOf } from "./capture/index.js";
import { definePort, type PortDefinition, type PortTraits } from "./driver.js";
import { generatorPort } from "./generator.js";
import { checkPlainName } from "./local/index.js";
import { loopPort } from "./loop.js";
import { parseIface } from "./net/iface-settings.js";
import { checkInterfaceName } from "./net/interface-name.js";
import { parseUdp } from "./net/udp-address.js";
import { parseXdp } from "./net/xdp/settings.js";
import { nullPort } from "./null.js";

const WIRE: PortTraits = { live: true, twoWay: true };

// The drivers of live ports are loaded on opening, so that other programs start sooner.

function pipePort(port: string, name: string): PortDefinition {
  checkPlainName(port, name);
  return definePort(async (context) => new (await import("./pipe/index.js")).Pipe(name, context), WIRE);
}

function udpPort(port: string, rest: string): PortDefinition {
  const settings = parseUdp(port, rest);
  return definePort(async (context) => (await import("./net/udp.js")).openUdp(settings, context), {
    ...WIRE,
    splits: settings.splits,
  });
}

function ifacePort(port: string, rest: string): PortDefinition {
  const settings = parseIface(port, rest);
  return definePort(async (context) => (await import("./net/iface.js")).openIface(port, settings, context), {
    ...WIRE,
    splits: "flow",
  });
}

function tapPort(port: string, name: string): PortDefinition {
  checkInterfaceName(port, name);
  return definePort(async (context) => (await import("./net/tap.js")).openTap(port, name, context), WIRE);
}

function xdpPort(port: string, rest: string): PortDefinition {
  const settings = parseXdp(port, rest);
  return definePort(async (context) => (await import("./net/xdp/port.js")).openXdp(settings, context), WIRE);
}

/** Each takes the whole string, and what follows its prefix. */
const SCHEMES: Record<string, (port: string, rest: string) => PortDefinition> = {
  "gen:": generatorPort,
  "null:": nullPort,
  "loop:": loopPort,
  "pipe:": pipePort,
  "udp://": udpPort,
  "iface:": ifacePort,
  "tap:": tapPort,
  "xdp:": xdpPort,
};

function schemeOf(port: string): string | undefined {
  return Object.keys(SCHEMES).find((prefix) => port.startsWith(prefix));
}

/** Whether the string names a file or a standard stream. Anything without a known prefix does, colon or not. */
export function isCapturePort(port: string): boolean {
  return schemeOf(port) === undefined;
}

/** A port's string, or the paths of several captures, which are merged by time. */
export type PortName = string | readonly string[];

export function isPortName(port: unknown): port is PortName {
  return typeof port === "string" || (Array.isArray(port) && typeof port[0] === "string");
}

function resolveCaptures(
  paths: readonly string[],
  mode: string,
): { name: string; definition: PortDefinition } {
  const unfit = paths.findIndex((path) => typeof path !== "string" || !isCapturePort(path));
  if (unfit >= 0)
    throw new RingwayError(
      "ERR_INVALID_ARGUMENT",
      String(paths[unfit]),
      "several sources must all be captures",
    );
  if (paths.length === 1 && statOf(paths[0], 0)) return resolvePort(paths[0], mode);
  if (paths.indexOf(STANDARD_STREAM) !== paths.lastIndexOf(STANDARD_STREAM))
    throw invalidArgument("port", "stdin", "among the sources once at most", STANDARD_STREAM);
  return {
    name: paths.length > 1 ? `${paths[0]} and ${paths.length - 1} more` : paths[0],
    definition: mergedPort([...paths]),
  };
}

/** Throws at once if the string is malformed. It opens nothing. */
export function resolvePort(port: PortName, mode: string): { name: string; definition: PortDefinition } {
  if (typeof port !== "string") return resolveCaptures(port, mode);
  if (port === "" || port.includes("\0"))
    throw invalidArgument("port", "its name", "a path or a prefix such as gen:", port);
  const scheme = schemeOf(port);
  if (scheme !== undefined)
    return { name: port, definition: SCHEMES[scheme](port, port.slice(scheme.length)) };
  const name = port !== STANDARD_STREAM ? port : mode === "transmit" ? "stdout" : "stdin";
  return { name, definition: capturePort(port, mode) };
}
