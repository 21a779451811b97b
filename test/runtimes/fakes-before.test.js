import { testUnderFakeTimers } from "./fake-timers.js";

await testUnderFakeTimers("before", ["QUICK"]);
