// A stage that replaces one IPv4 address by another, and keeps the checksums right.
import { defineStage } from "ringway";

const SOURCE_ADDRESS = 12;
const DESTINATION_ADDRESS = 16;

function parseAddress(text: string): number {
  const parts = text.split(".");
  if (parts.length !== 4 || !parts.every((part) => /^\d+$/.test(part) && Number(part) < 256)) {
    throw new Error(`${text} is not an IPv4 address`);
  }
  return parts.reduce((word, part) => (word << 8) | Number(part), 0);
}

export default defineStage<{ from: string; to: string }, number>(({ options, out }) => {
  const from = parseAddress(options.from);
  const to = parseAddress(options.to);
  let rewritten = 0;
  return {
    packet(packet) {
      if (packet.ipVersion === 4) {
        const ip = packet.l3Offset;
        for (let at = ip + SOURCE_ADDRESS; at <= ip + DESTINATION_ADDRESS; at += 4) {
          if (packet.getInt32(at) !== from) continue;
          packet.patchUint32(at, to);
          rewritten++;
        }
      }
      out.send(packet);
    },
    end: () => rewritten,
  };
});
