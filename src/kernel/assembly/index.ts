// The kernel: one instance for each thread and arena. ../kernel.ts documents each function.
//
// V8 terminates a thread only where a function is entered or left, or where a loop turns. A sequence
// marked "one step" has no call and no loop in it, so it happens whole or not at all, and every loop
// leaves shared memory consistent at each turn. The module has no data segment, stack or heap.

export { bind } from "./thread";
export { copy, copyWords, fill, spin, load64, add64, splitTimestamp, joinTimestamp } from "./bytes";
export { arm, wake } from "./signal";
export { eventsGive, eventsTake } from "./event";
export { eventsLength, eventsSend, eventsGone, eventsAlike, packetsParse } from "./burst";
export { pcapRead, pcapPass } from "./pcap";
export { trafficDraw, trafficWrite } from "./traffic";
export { ringRoom, ringPush, ringPop, ringSize, ringClose, ringClosed, ringFinished } from "./ring";
export { recordClaim, recordCommit, recordNext, recordRelease, recordUsed } from "./records";
export { eventAlloc, eventsAlloc, eventFree, eventsFree, segmentFree, freeAfter, timeoutRenew } from "./pool";
export { messageAlloc, messageBlank, messagesAre, messagesBlank } from "./message";
export { packAlloc, packOpen, packSend, paddingClear } from "./pack";
export { segmentSwap, segmentJoin } from "./segment";
export { referenceNew, referenceBehind } from "./reference";
export { checksum } from "./checksum";
export { blockAlloc, blockFree, buddyRecover } from "./buddy";
export { slabHas, slabLeave } from "./slab";
export { queuePush, queuePop, queuePopOne } from "./queue";
export { schedule, schedulerRelease } from "./scheduler";
export { prefetched } from "./slots";
export { wheelClock, wheelExpire, wheelAdvance, alarmsTime, alarmsSet, alarmsRun } from "./wheel";
export { timerAlloc, timerSet, timersMove, timerCancel, timerIsFresh } from "./timer";
export { busSend } from "./bus";
export { prefixFind, prefixesFind, touched } from "./prefix";
export {
  ringRecover,
  endRecover,
  schedulerRecover,
  queueRecover,
  alarmRecover,
  wheelRecover,
  wheelCatchUp,
} from "./recovery";
