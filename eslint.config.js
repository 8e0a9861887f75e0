import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";
import layers from "./scripts/eslint-layers.js";
import noCircles from "./scripts/eslint-no-circles.js";

/** The folders of src/ that each folder may import, beside report and host. */
const IMPORTS = {
  spec: "",
  model: "",
  storage: "",
  cache: "",
  files: "",
  loaders: "files cache storage",
  network: "files",
  lock: "network files cache",
  "short-cuts": "network files cache",
  target: "loaders short-cuts lock network files cache",
  state: "target short-cuts lock network storage cache",
  steps: "state loaders model storage spec",
  publish: "storage",
  plan: "steps model publish lock storage spec",
  check: "state target loaders short-cuts files storage",
  inspect: "loaders storage",
  boot: "inspect loaders storage",
  claims: "boot inspect plan steps model",
  run: "claims plan check publish steps model state target loaders lock storage",
  scenario: "boot steps",
  testing: "",
  cli: "run claims plan steps publish scenario inspect boot cache spec",
};

/** The parts of the large folders, lowest first. */
const LAYERS = {
  src: ["report", "host", ...Object.keys(IMPORTS), "index"],
  "src/host": "process machine files devices emulation".split(" "),
  "src/storage": "fit fat read staged read-only loop".split(" "),
  "src/cache": "tree store".split(" "),
  "src/target":
    "services chroot identity step-cache parts initramfs apt bootstrap tarball root".split(" "),
  "src/loaders": "loader grub all".split(" "),
  "src/check": "disk filesystem boot".split(" "),
  "src/inspect": "image system diff".split(" "),
  "src/spec/template": "python syntax builtins".split(" "),
};

const forbid = (regex, message) => ({
  "no-restricted-imports": ["error", { patterns: [{ regex, message }] }],
});

const importRules = Object.entries(IMPORTS).map(([folder, allowed]) => {
  const others = Object.keys(IMPORTS).filter(
    (name) => ![folder, ...allowed.split(" ")].includes(name),
  );
  return {
    files: [`src/${folder}/**`],
    rules: forbid(
      `^(\\.\\./)+(${others.join("|")}|plugins)/|^vmdb2-ts$`,
      `src/${folder} may import only: report host ${allowed}`,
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
    plugins: { local: { rules: { layers, "no-circles": noCircles } } },
    rules: {
      "local/layers": ["error", LAYERS],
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
  ...importRules,
  {
    files: ["plugins/**"],
    rules: forbid(
      "^(?!vmdb2-ts$|js-yaml$|node:|(\\.|\\.\\./_shared)/[\\w-]+\\.js$)",
      "A step imports only vmdb2-ts, js-yaml, node: modules, and files in its own folder or in _shared.",
    ),
  },
);
