// A stage that passes one destination port, and lets a message on the bus change which.
// The message is the new port as 16 bits. The reply is the same message, with the packets passed so far after that.
import { Bus, defineStage, Endpoint, MessagePool, Queue } from "ringway";

export default defineStage(({ arena, listen, out, drop }) => {
  const pool = MessagePool.create(arena, "commands", { len: 16, num: 64 });
  const queue = Queue.create(arena, "gate");
  const endpoint = Endpoint.create(Bus.open(arena, "gate-example"), "gate", { pool, queue });
  let port = 0;
  let passed = 0;
  listen(queue);
  return {
    packet(packet) {
      if (packet.dstPort !== port) return drop(packet, "closed port");
      passed++;
      out.send(packet);
    },
    message(message) {
      if (message.length !== 2) return message.free();
      port = message.getUint16(0);
      message.length = 6;
      message.setUint32(2, passed);
      endpoint.sendOrDrop(message.sender, message.handle);
    },
  };
});
