import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";

/** Each folder of src imports only from those before it, through their index. */
const LAYERS = ["kernel", "shm", "rings", "pool", "packet", "sched", "timer", "pktio", "bus", "pipeline"];
/** Up to here, the layers also run outside Node. */
const LAST_PORTABLE = LAYERS.indexOf("timer");

function layerRules(layer, index) {
  const later = [...LAYERS.slice(index + 1), "cli"].join("|");
  const patterns = [
    { regex: `^(\\.\\./)+(${later})/`, message: `${layer} must not import from a later layer.` },
    {
      regex: `^(\\.\\./)+(${LAYERS.join("|")})/(?!index\\.js$)`,
      message: "Import a layer through its index.",
    },
    { regex: "^(\\.\\./)+(index|web)\\.js$", message: "Only the command line uses the public entries." },
  ];
  if (index <= LAST_PORTABLE)
    patterns.push({ regex: "^[^.]", message: `${layer} must run outside Node too.` });
  return { files: [`src/${layer}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } };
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
      // Enums are tables of offsets and sizes, which may coincide.
      "@typescript-eslint/no-duplicate-enum-values": "off",
    },
  },
  { rules: { eqeqeq: "error" }, ignores: ["src/kernel/assembly/**"] },
  { files: ["test/package/web/**"], languageOptions: { globals: globals.browser } },
  ...LAYERS.map(layerRules),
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
