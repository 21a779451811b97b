export { freeName, givenArena, type MemoryOptions, Resources } from "./resources.js";
export { BURST, Control, Rest, RunState, Slot } from "./control.js";
export { readProgress, stepsOf } from "./progress.js";
export { DropCounter } from "./drops.js";
export { Handling, InHand, sentBitsOf } from "./in-hand.js";
