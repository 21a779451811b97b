// Routes IPv4 and IPv6 between interfaces, until Ctrl-C. The host, with forwarding off, answers ARP and its own packets.
// Usage: npx tsx router.ts PREFIX,INTERFACE,NEXT-HOP-MAC...
import assert from "node:assert";
import { networkInterfaces } from "node:os";
import { defineStage, type Pipeline, pipeline, PrefixTable } from "ringway";

const routes = process.argv.slice(2).map((route) => route.split(","));
const names = [...new Set(routes.map(([, name]) => name))];
const own = networkInterfaces();
const macOf = (name: string): string =>
  own[name]?.[0].mac ?? assert.fail(`${name} is not up with an address`);

const router = defineStage(({ arena, output, drop }) => {
  const table = PrefixTable.create(arena, "routes");
  const hops = routes.map(([, name, nextHop]) => ({ out: output(name), mac: macOf(name), nextHop }));
  routes.forEach(([prefix], hop) => table.add(prefix, hop));
  for (const { address } of Object.values(own).flatMap((list) => list!)) table.add(address, hops.length);
  return {
    packet(packet) {
      const hop = table.lookupPacket(packet);
      if (hop < 0 || hop === hops.length) return drop(packet, hop < 0 ? "no route" : "for the host");
      if (packet.parseError || packet.ttl <= 1) return drop(packet, packet.parseError ?? "TTL");
      packet.ttl--;
      packet.srcMac = hops[hop].mac;
      packet.dstMac = hops[hop].nextHop;
      hops[hop].out.send(packet);
    },
  };
});

let built = pipeline();
for (const name of names) built = built.from(`iface:${name}`, { filter: `ether dst ${macOf(name)}` });
const sinks = names.map((name) => [name, (branch: Pipeline) => branch.to(`iface:${name}`)] as const);
const run = built.stage(router, { name: "router" }).branch(Object.fromEntries(sinks)).start();
process.once("SIGINT", () => run.stop());
console.log((await run.done).stages[names.length].drops);
