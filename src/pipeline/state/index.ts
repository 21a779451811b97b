export { freeName, givenArena, type MemoryOptions, Resources } from "./resources.js";
export { BURST, Control, COUNTERS, Rest, RunState, Slot } from "./control.js";
export { Applied, postChanges, readChanges, readRefusal, writeRefusal } from "./changes.js";
export { existingMessages, type MessagePoolPlan, openMessages } from "./messages.js";
export { readProgress, stepsOf } from "./progress.js";
export { DropCounter } from "./drops.js";
export { Handling, InHand, sentBitsOf } from "./in-hand.js";
