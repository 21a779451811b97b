import { defineStage } from "../../index.js";

/** Sends every packet on as it is. */
export default defineStage(({ out }) => ({ packet: (packet) => out.send(packet) }));
