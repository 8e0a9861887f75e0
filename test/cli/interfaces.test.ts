import { execa } from "execa";
import {
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

test("--json gives the plan, the events and the result, and nothing else, for failures too", async ({
  box,
}) => {
  const lines = async (steps, ...flags) =>
    (await box.attempt(steps, ["--json", ...flags])).stdout
      .split("\n")
      .map((line) => JSON.parse(line));
  const steps = [{ mkimg: "{{ output }}", size: "1M" }];
  expect(await lines(steps)).toMatchObject([
    {
      type: "plan",
      steps: [{ number: 1, name: "mkimg", line: 2, values: { mkimg: "test.img", size: 2 ** 20 } }],
    },
    { type: "step-start" },
    { type: "step-end" },
    { type: "teardown" },
    { type: "result", ok: true, images: [{ path: box.path("test.img"), bytes: 2 ** 20 }] },
  ]);
  expect(await lines(steps, "--dry-run")).toMatchObject([{ type: "plan" }]);
  expect(await lines([{ nonesuch: 1 }])).toMatchObject([
    { type: "result", ok: false, status: 2, problems: [{ place: { line: 2 } }] },
  ]);
  expect((await lines([{ error: "no", teardown: "" }])).at(-1)).toMatchObject({
    type: "result",
    ok: false,
    status: 1,
  });
});

test("bash completes commands, options and their values", async ({ box }) => {
  box.write("script", (await box.run(["completion", "bash"])).stdout);
  const complete = (line) =>
    sh(
      `bash -c '. ./script; COMP_WORDS=(vmdb2-ts ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _vmdb2_ts; echo "\${COMPREPLY[@]}"'`,
      box.directory,
    );
  expect(
    ["sce", "--backe", "a.vmdb --format v", "cache p", "cache prune --a", "boot --firmware u"].map(
      complete,
    ),
  ).toEqual(["scenarios", "--backend", "vmdk vhdx vdi", "prune", "--all", "uefi u-boot"]);
  expect(["init rp", "a.vmdb -o", "-o sce"].map(complete)).toEqual(["rpi4", "-o", ""]);
});

test("--help groups the options, and ends with examples", async ({ box }) => {
  const { stdout } = await box.run(["--help"]);
  expect(stdout).toContain("The image:\n  -o, --output <FILE>");
  expect(stdout).not.toContain("Options:");
  expect(stdout).toMatch(/\nExamples:(\n {2}.*)+$/);
});

buildTest(
  "--debug-shell opens a shell in the failed image, before the teardowns",
  THOROUGH,
  async ({ box }) => {
    const spec = box.spec([
      ...diskSteps(),
      ...busyboxSteps(),
      inImage("echo half built >/state; false"),
    ]);
    const command = `'${process.execPath}' '${process.cwd()}/dist/src/cli/main.js' --debug-shell --output test.img ${spec}`;
    const terminal = execa("script", ["-qec", command, "/dev/null"], {
      cwd: box.directory,
      env: { TMPDIR: box.path("tmp") },
      reject: false,
    });
    let seen = "";
    terminal.stdout.on("data", (chunk) => (seen += chunk));
    await expect
      .poll(() => seen, { timeout: 60_000 })
      .toMatch(/the script failed[^]*inside the image[^]*# /);
    terminal.stdin.write("cat /state; exit\n");
    expect([(await terminal).exitCode, seen.includes("half built\r")]).toEqual([1, true]);
  },
);
