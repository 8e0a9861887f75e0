// Measures time and peak memory on extreme specs: sudo npm run bench:limits
import { execaSync } from "execa";
import { busyboxSteps, diskSteps, Sandbox } from "../dist/src/testing/index.js";

const repeat = (count, line) => Array.from({ length: count }, (_, n) => line(n)).join("");
const echoes = (count, text) => `steps:\n${repeat(count, (n) => `  - echo: "${text(n)}"\n`)}`;
const one = (template) => echoes(1, () => template);
const files = (count) =>
  `steps:\n  - {kpartx: a, tags: r}\n  - mount: r\n${repeat(count, (n) => `  - create-file: /f${n}\n    contents: "{{ output }} ${n}"\n`)}`;

/** Each with the exit status that it must have. */
const PLANS = [
  ["10 steps", 0, files(10)],
  ["10,000 steps, each with its own template", 0, files(10_000)],
  ["20,000 such steps", 0, files(20_000)],
  ["refused: size", 2, echoes(1, () => "x".repeat(50 << 20))],
  ["refused: nesting", 2, `steps: ${"[".repeat(1e5)}`],
  ["refused: values", 2, `steps: [${"a,".repeat(2e6)}]`],
  [
    "refused: aliases",
    2,
    `a0: &a0 x\n${repeat(20, (n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]\n`)}`,
  ],
  ["refused: rendered size", 2, one("{% for n in range(9999) %}{{ 'x' * 99999 }}{% endfor %}")],
  ["refused: template words", 2, echoes(50_000, (n) => `{{ ${n} + 1 }}`)],
  [
    "refused: template operations",
    2,
    one("{% macro m(n) %}{% if n %}{{ m(n-1) }}{{ m(n-1) }}{% endif %}{% endmacro %}{{ m(60) }}"),
  ],
];

const box = new Sandbox();

async function measure(name, status, values) {
  const under = ["/usr/bin/time", "--format=%e s, %M KiB", `--output=${box.path("time")}`];
  const outcome = await box.run(["--output", "test.img", ...values, "test.vmdb"], { under });
  if (outcome.status !== status) throw new Error(`${name}: ${outcome.stderr}`);
  const figures = execaSync("tail", ["-1", box.path("time")]).stdout;
  console.log(
    `${name.padEnd(44)}${figures.replace(/(\d+) KiB/, (_, size) => `${Math.round((size * 1024) / 1e6)} MB`)}`,
  );
}

try {
  for (const [name, status, text] of PLANS) {
    box.write("test.vmdb", text);
    await measure(name, status, ["--dry-run"]);
  }
  if (!process.argv.includes("--plans-only")) {
    execaSync("truncate", ["--size=5G", box.path("large")]);
    box.spec([...diskSteps({ size: "6G" }), { "copy-file": "/large", src: "large" }]);
    await measure("copy-file of 5 GiB", 0, []);
    box.spec([
      ...diskSteps(),
      ...busyboxSteps(),
      { chroot: "root", shell: `yes ${"x".repeat(70)} | head -c 1073741824` },
    ]);
    await measure("a script that prints 1 GiB, with --log", 0, ["--log", "a.log"]);
  }
} finally {
  await box.dispose();
}
