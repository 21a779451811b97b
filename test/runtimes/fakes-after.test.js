import { testUnderFakeTimers } from "./fake-timers.js";

await testUnderFakeTimers("after", ["QUICK"]);
