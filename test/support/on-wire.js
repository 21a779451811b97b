// Runs a test's code in a network namespace, with ports and a pool at hand.
import { once } from "node:events";
import { expect } from "vitest";
import { namespace, wire } from "./namespaces.js";

const PREAMBLE = `import { execSync } from "node:child_process";
  import * as fs from "node:fs";
  import { setTimeout as delay } from "node:timers/promises";
  import { Arena, Packet, PacketPool, pipeline, Port } from "ringway";
  const pool = PacketPool.create(Arena.create(), "pool", { num: 500, classes: [{ len: 66000, num: 20 }] });
  const packet = new Packet(pool.arena);
  const burst = new Int32Array(64);
  const open = (name, mode = "receive") => Port.open(name, { pool, mode });
  const sh = (script) => execSync(script, { encoding: "utf8" });
  const make = (hex) => (packet.bind(pool.alloc(hex.length / 2)).copyIn(0, Buffer.from(hex, "hex")), packet);
  const drain = (port, look = () => Buffer.from(packet.toBytes()).toString("hex")) => {
    const all = [];
    for (let n; (n = port.receive(burst)) > 0; pool.freeBurst(burst, 0, n)) for (let i = 0; i < n; i++) all.push(look(packet.bind(burst[i])));
    return all;
  };`;

/**
 * Starts a function's body on a host, after the preamble and any `helpers` of the caller's.
 * `result` resolves to what it returns, and `ready` when it writes to stderr.
 */
export function startBody(host, helpers, body) {
  const script = `${PREAMBLE}\n${helpers}\nprocess.stdout.write(JSON.stringify(await (async () => {${body}})()), () => process.exit());`;
  const { child, done } = host.start(process.execPath, "--input-type=module", "-e", script);
  const result = done.then(({ stdout, stderr, status }) => {
    expect(status, stderr).toBe(0);
    return JSON.parse(stdout);
  });
  const ready = Promise.race([once(child.stderr, "data"), result]);
  // A caller that waits for the result alone hears of a failure there.
  ready.catch(() => {});
  return { result, ready };
}

/** Runs a function's body on a host, and resolves to what it returns. The host has a wire from `near` to `far`. */
export async function onWire(body, host = namespace()) {
  wire(host, "near", host, "far");
  return startBody(host, "const send = (port, { handle }) => port.transmit(Int32Array.of(handle));", body)
    .result;
}
