// Sends packet n to the output `options[n % options.length]`.
import { defineStage } from "ringway";

export default defineStage(({ options, output }) => {
  const outputs = options.map(output);
  return { packet: (packet) => outputs[packet.getUint32(46) % outputs.length].send(packet) };
});
