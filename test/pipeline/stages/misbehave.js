// Does at packet 1000 whatever `options` names.
import { defineStage } from "ringway";

function explode() {
  throw Object.assign(new TypeError("boom"), { code: "E_BOOM" });
}

export default defineStage(({ options: fault, out, log }) => {
  if (fault === "set-up") explode();
  return {
    packet(packet) {
      if (fault === "hoard") return;
      if (packet.getUint32(46) === 1000) {
        if (fault === "packet") explode();
        if (fault === "exit") process.exit(3);
        if (fault === "timer") setTimeout(explode);
        if (fault === "twice") out.send(packet);
        if (fault === "hang") for (log("hanging"); ;);
      }
      out.send(packet);
    },
    end: async () => (fault === "end" ? explode() : fault === "result" ? () => {} : undefined),
  };
});
