import { posix } from "node:path";
import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";

/** Each folder of src imports only from those before it, through their index. */
const LAYERS = [
  ...["kernel", "shm", "rings", "pool", "packet"],
  ...["filter", "record", "tables", "sched", "timer", "pktio", "bus"],
  ...["stage", "stages", "report", "threads", "pipeline/ports", "pipeline/plan", "pipeline/state", "observe"],
  ...["pipeline/datapath", "pipeline/supervise", "pipeline", "simulation", "testing"],
];
/** Up to here, the layers also run outside Node. */
const LAST_PORTABLE = LAYERS.indexOf("timer");

/** What tests' fake timers replace. */
const FAKED = [
  ...["setTimeout", "clearTimeout", "setInterval", "clearInterval", "setImmediate", "clearImmediate"],
  ...["queueMicrotask", "performance"],
];
const USE_REAL_TIME = "A user's fake timers replace this. Use `realTime` or `delay` from shm, or a promise.";

function layerRules(layer, index) {
  const isRoom = layer.startsWith("pipeline/");
  const earlier = LAYERS.slice(0, index).map((other) =>
    posix.relative(layer, other).replace(/^(\.\.\/)+/, ""),
  );
  // Whatever leaves the folder is refused, unless it is an earlier layer's index.
  const leaving = isRoom ? "\\.\\./" : `(\\.\\./)+(?=(${[...LAYERS, "cli"].join("|")})/|(index|web)\\.js$)`;
  const patterns = [
    {
      regex: `^(?!(\\.\\./)+(${earlier.join("|")})/index\\.js$)${leaving}`,
      message: `${layer} imports only from earlier layers, through their index.`,
    },
  ];
  if (layer === "pipeline")
    patterns.push({ regex: "^\\./\\w+/(?!index\\.js$)", message: "Import a room through its index." });
  if (index <= LAST_PORTABLE)
    patterns.push({ regex: "^[^.]", message: `${layer} must run outside Node too.` });
  const files = [layer === "pipeline" ? "src/pipeline/*" : `src/${layer}/**`];
  return { files, rules: { "no-restricted-imports": ["error", { patterns }] } };
}

export default tseslint.config(
  { ignores: ["dist", "build", "src/kernel/binary.generated.ts"] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["**/*.ts"],
    extends: [tseslint.configs.recommended],
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_" }],
      // Enums are tables of offsets and sizes, which may coincide.
      "@typescript-eslint/no-duplicate-enum-values": "off",
    },
  },
  { rules: { eqeqeq: "error" }, ignores: ["src/kernel/assembly/**"] },
  { files: ["examples/**"], rules: { "no-restricted-syntax": ["error", "SequenceExpression"] } },
  { files: ["test/package/web/**"], languageOptions: { globals: globals.browser } },
  ...LAYERS.map(layerRules),
  {
    files: ["src/**"],
    ignores: ["src/cli/**"],
    rules: {
      "no-restricted-globals": ["error", ...FAKED.map((name) => ({ name, message: USE_REAL_TIME }))],
      "no-restricted-properties": [
        "error",
        { object: "Date", property: "now", message: USE_REAL_TIME },
        ...["hrtime", "nextTick"].map((property) => ({
          object: "process",
          property,
          message: USE_REAL_TIME,
        })),
      ],
      "no-restricted-syntax": [
        "error",
        { selector: "ImportDeclaration[source.value=/^node:timers/]", message: USE_REAL_TIME },
      ],
    },
  },
  {
    files: ["src/cli/**"],
    rules: {
      "no-restricted-imports": [
        "error",
        {
          patterns: [
            {
              regex: `^(\\.\\./)+(${LAYERS.join("|")})/`,
              message: "The command line uses the public API alone.",
            },
          ],
        },
      ],
    },
  },
);
