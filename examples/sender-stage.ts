// A stage that sends numbered packets, a window at a time, and sends each again until it is acknowledged.
// It keeps each packet and sends static references to it, so a retransmission copies nothing.
import { defineStage, Packet, type PacketHandle, type TimerHandle } from "ringway";

interface Slot {
  timer: TimerHandle;
  sequence: number;
  packet: PacketHandle | undefined;
}

export default defineStage<{ count: number; window: number; timeoutNs: number }, { retransmissions: number }>(
  ({ arena, pool, options, out, timers }) => {
    const view = new Packet(arena);
    const slots = Array.from({ length: options.window }, (_, i): Slot => ({
      timer: timers.alloc(i)!,
      sequence: i,
      packet: undefined,
    }));
    let retransmissions = 0;

    function transmit(slot: Slot): void {
      const reference = view.bind(slot.packet!).staticReference();
      // Without one, the timer tries again, as after a loss.
      if (reference !== undefined) out.send(reference);
      timers.set(slot.timer, options.timeoutNs);
    }

    function fill(slot: Slot): void {
      if (slot.sequence >= options.count) return;
      slot.packet = pool.alloc(1000)!;
      view.bind(slot.packet).fill(slot.sequence);
      view.setUint32(0, slot.sequence);
      transmit(slot);
    }

    slots.forEach(fill);
    return {
      packet(acknowledgement) {
        const sequence = acknowledgement.getUint32(0);
        const slot = slots[sequence % slots.length];
        acknowledgement.free();
        if (slot.sequence !== sequence) return;
        timers.cancel(slot.timer);
        pool.free(slot.packet!);
        slot.packet = undefined;
        slot.sequence += slots.length;
        fill(slot);
      },
      timeout({ value }) {
        retransmissions++;
        transmit(slots[value]);
      },
      end: () => ({ retransmissions }),
      close: () => slots.forEach(({ packet }) => packet !== undefined && pool.free(packet)),
    };
  },
);
