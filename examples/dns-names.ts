// Looks up each name that a capture's DNS queries ask for, 32 at a time, and prints JSON lines in the capture's order.
// It needs the package dns-packet.
// Usage: npx tsx dns-names.ts CAPTURE [SERVER]
import { Resolver } from "node:dns/promises";
import { decode } from "dns-packet";
import { defineStage, type Packet, pipeline, type SetUpContext } from "ringway";

const [capture, server] = process.argv.slice(2);
const resolver = new Resolver({ timeout: 2000, tries: 2 });
if (server) resolver.setServers([server]);

function namesIn(packet: Packet): string[] {
  try {
    return decode(Buffer.from(packet.toBytes(packet.payloadOffset))).questions!.map(({ name }) => name);
  } catch {
    return [];
  }
}

const lookUp = defineStage(
  ({ emit }: SetUpContext<undefined, { name: string; addresses: string[] }>) => ({
    async packet(packet) {
      const names = namesIn(packet);
      packet.free();
      for (const name of names) emit({ name, addresses: await resolver.resolve4(name).catch(() => []) });
    },
  }),
  { concurrency: 32 },
);

const lines = pipeline()
  .from(capture)
  .filter((packet) => packet.proto === 17 && packet.dstPort === 53)
  .stage(lookUp, { order: "input" })
  .emitted();
for await (const { name, addresses } of lines) console.log(JSON.stringify({ name, addresses }));
