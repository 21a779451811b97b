// Fakes that are there before Ringway loads are the harder case, so the scenarios with threads take that one.
import { testUnderFakeTimers } from "../runtimes/fake-timers.js";

await testUnderFakeTimers("before", ["THREADED"]);
