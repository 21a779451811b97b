import { isMainThread } from "node:worker_threads";
import { defineStage } from "ringway";

export default defineStage(({ out }) => ({
  packet: (packet) => out.send(packet),
  end: () => (isMainThread ? "main" : "worker"),
}));
