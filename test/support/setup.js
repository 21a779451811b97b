import fc from "fast-check";

// Property tests are seeded, so a failure repeats. RINGWAY_SEED tries other inputs.
fc.configureGlobal({ seed: Number(process.env.RINGWAY_SEED ?? 20261220) });
