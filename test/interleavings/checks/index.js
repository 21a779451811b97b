import { explore } from "../checker/index.js";
import { judgeRaces } from "../checker/verdict.js";
import { MEANT_RACES } from "./meant-races.js";
import { checks as reclaim } from "./reclaim.js";
import { checks as ring } from "./ring.js";
import { checks as scheduler } from "./scheduler.js";
import { checks as slab } from "./slab.js";
import { checks as timer } from "./timer.js";
import { checks as wake } from "./wake.js";

/** Each has a `name`, a `build`, how many `deaths` it allows, the planted `bugs` that it must find, and is `long` or not. */
export const CHECKS = [...ring, ...wake, ...slab, ...timer, ...scheduler, ...reclaim];

/** As `explore`, with a race that is not meant as a violation too. */
export const runCheck = (check, bug) => judgeRaces(explore(check, bug), check, MEANT_RACES);
