import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";
import noCircles from "./scripts/eslint-no-circles.js";

/** The folders of src/ that each folder may import. */
const layers = {
  report: [],
  host: ["report"],
  spec: ["report"],
  storage: ["host", "report"],
  cache: ["host", "report"],
  target: ["cache", "host", "report"],
  state: ["storage", "target", "cache", "host", "report"],
  steps: ["state", "storage", "spec", "host", "report"],
  publish: ["storage", "host", "report"],
  plan: ["steps", "publish", "storage", "spec", "host", "report"],
  check: ["state", "storage", "target", "host", "report"],
  run: ["plan", "check", "publish", "steps", "state", "storage", "target", "host", "report"],
  boot: ["host", "report"],
  inspect: ["boot", "storage", "target", "host", "report"],
  scenario: ["boot", "host", "report"],
  testing: ["host", "report"],
  cli: [
    "run",
    "plan",
    "steps",
    "publish",
    "scenario",
    "inspect",
    "boot",
    "cache",
    "spec",
    "host",
    "report",
  ],
};

const forbid = (regex, message) => ({
  "no-restricted-imports": ["error", { patterns: [{ regex, message }] }],
});

const layerRules = Object.entries(layers).map(([layer, allowed]) => {
  const others = Object.keys(layers).filter((name) => name !== layer && !allowed.includes(name));
  return {
    files: [`src/${layer}/**`],
    rules: forbid(
      `^(\\.\\./)+(${others.join("|")}|index\\.js|plugins)(/|$)|^vmdb2-ts$`,
      `src/${layer} may import only: ${allowed.join(", ") || "itself"}.`,
    ),
  };
});

export default tseslint.config(
  { ignores: ["dist", ".node"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["src/**/*.ts", "plugins/**/*.ts"],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { "no-circles": noCircles } } },
    rules: {
      "local/no-circles": "error",
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "@typescript-eslint/no-confusing-void-expression": [
        "error",
        { ignoreArrowShorthand: true, ignoreVoidReturningFunctions: true },
      ],
      "no-restricted-syntax": [
        "error",
        {
          selector: ":matches(Program, ExportNamedDeclaration) > VariableDeclaration[kind='let']",
          message: "No module-level mutable state.",
        },
      ],
    },
  },
  {
    files: ["src/**/*.ts", "plugins/**/*.ts"],
    ignores: ["src/cli/**"],
    rules: {
      "no-console": "error",
      "no-restricted-properties": [
        "error",
        ...["exit", "stdout", "stderr"].map((property) => ({
          object: "process",
          property,
          message: "Only src/cli prints or exits.",
        })),
      ],
    },
  },
  ...layerRules,
  {
    files: ["plugins/**"],
    rules: forbid(
      "^(?!vmdb2-ts$|node:|\\./[\\w-]+/[\\w-]+\\.js$)",
      "A plugin imports only vmdb2-ts, node: modules and files in its own folder.",
    ),
  },
  {
    files: ["plugins/*/**"],
    rules: forbid(
      "^(?!vmdb2-ts$|node:|(\\.|\\.\\./(planning|booting))/[\\w-]+\\.js$)",
      "A plugin imports only vmdb2-ts, node: modules, and files in its own folder, planning or booting.",
    ),
  },
);
