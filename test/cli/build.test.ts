import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import {
  buildTest,
  device,
  diskSteps,
  expect,
  onHost,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

const SMALL = [{ mkimg: device, size: "1M" }];

test("takes vmdb2's command line in each of its forms", async ({ box }) => {
  const input = '{"steps": [{"echo": "{{ image }}|{{ a }}|{{ b }}|{{ rootfs_tarball }}"}]}';
  const values = [
    "--verbose",
    "-",
    "--image=i",
    "--variable",
    "a=b=c",
    "--variable=b='x y'",
    "--rootfs-tarball",
    "t.tar",
  ];
  expect(
    (await box.run(values, { input, under: ["env", "-i", `TMPDIR=${box.path("tmp")}`] })).stdout,
  ).toContain("\ni|b=c|x y|t.tar\n");
  expect((await box.run(["--version"])).stdout).toMatch(/^\d+\.\d+\.\d+\+[\da-f]{12}$/);
});

test.for([
  [[]],
  [["--frob", "a"]],
  [["missing.vmdb"]],
  [["--variable", "a", "test.vmdb"]],
  [["test.vmdb"]],
  [["boot", "missing.img"]],
])("%j is a usage error", async ([values], { box }) => {
  box.spec(SMALL);
  expect(await box.run(values)).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringMatching(/^(error|test.vmdb:2:\d+): /),
  });
});

test("--log appends, and --log stderr writes there", THOROUGH, async ({ box }) => {
  box.write("build.log", "earlier\n");
  await box.attempt([{ error: "boom", teardown: "bye" }], ["--log", "build.log"]);
  expect(readFileSync(box.path("build.log"), "utf8")).toMatch(
    /^earlier\n[^]*INFO step 1: error[^]*bye[^]*ERROR .*boom/,
  );
  expect((await box.build(SMALL, ["--log", "stderr"])).stderr).toContain("INFO step 1: mkimg");
});

test("--dry-run prints the plan and changes nothing; what the host lacks is a warning", async ({
  box,
}) => {
  const steps = [
    ...diskSteps({ type: "nilfs2" }),
    { "copy-file": "/{{ output }}", src: "nothing" },
    { frob: 1 },
  ];
  const { status, stdout, stderr } = await box.attempt(steps.slice(0, -1), [
    "--dry-run",
    "--log",
    "a.log",
  ]);
  expect([status, readdirSync(box.directory).sort()]).toEqual([0, ["test.vmdb", "tmp"]]);
  expect(stdout).toContain("6. copy-file: /test.img\n     src: nothing");
  expect(stderr).toContain("warning: step 6 (copy-file): cannot find the file nothing");
  expect((await box.attempt(steps, ["--dry-run"])).status).toBe(2);
});

test("--strict makes a warning a bad spec", async ({ box }) => {
  const steps = [{ ...SMALL[0], colour: "red" }];
  expect([
    (await box.attempt(steps)).status,
    (await box.attempt(steps, ["--strict"])).status,
  ]).toEqual([0, 2]);
});

test("the preflight names every missing tool with its package, before anything is written", async ({
  box,
}) => {
  const more = ["hfsplus", "iso9660"].map((mkfs) => ({ mkfs, partition: "root" }));
  const steps = diskSteps({ type: "gfs2" }).toSpliced(-1, 0, ...more);
  const { status, stderr } = await box.attempt(steps);
  expect([status, existsSync(box.path("test.img"))]).toEqual([1, false]);
  expect(stderr).toContain("mkfs.gfs2 (package gfs2-utils), mkfs.hfsplus (package hfsprogs)\n");
  expect(stderr).toContain("no mkfs.iso9660, and no package is known to have one");
  expect(stderr).not.toContain("iso9660-tools");
});

test("off a terminal, progress is plain lines and a summary", async ({ box }) => {
  expect((await box.build(SMALL)).stdout).toMatch(
    /^\[1\/1\] mkimg test.img\n[^\p{Cc}]*(\n.*)*\d\.\ds {2}1\. mkimg[^]*test.img: 1 MiB, of which 0 B on disk\nBuilt in/u,
  );
});

test.for([
  [undefined, true],
  ["1", false],
])(
  "on a terminal with NO_COLOR=%s the line is live",
  async ([NO_COLOR, coloured], { box, needs }) => {
    needs("script");
    const under = ["sh", "-c", 'script -qec "$*" /dev/null', "sh"];
    const { stdout } = await box.build(SMALL, [], {
      under,
      env: { CI: undefined, TERM: "xterm", NO_COLOR },
    });
    expect(stdout).toContain("\r\x1b[K[1/1] mkimg test.img  0.0s");
    expect(stdout.includes("\x1b[32m")).toBe(coloured);
  },
);

buildTest("under sudo, the results belong to the caller", THOROUGH, async ({ box }) => {
  await box.steps([{ "cache-rootfs": "root" }], ["--log", "a.log", "--rootfs-tarball", "a.tar"], {
    env: { SUDO_UID: "1234", SUDO_GID: "5678" },
  });
  for (const name of ["test.img", "a.log", "a.tar"])
    expect(statSync(box.path(name))).toMatchObject({ uid: 1234, gid: 5678 });
});

test.for([
  ["--output", "test.vmdb"],
  ["--output", "link"],
  ["--output", "a.tar", "--rootfs-tarball", "./a.tar"],
  ["--output", "a.img", "--log", "test.vmdb"],
])("%s %s is refused, since it would destroy an input", async (values, { box }) => {
  box.spec(SMALL);
  sh("ln -s test.vmdb link", box.directory);
  expect(await box.run([...values, "test.vmdb"])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("would be overwritten"),
  });
  expect(readFileSync(box.path("test.vmdb"), "utf8")).toMatch(/^steps:\n.*\n$/);
});

buildTest(
  "secrets reach scripts, but not the log, the terminal, the plan or any arguments",
  async ({ box }) => {
    const script =
      'echo {{ password }} $API_TOKEN | tee $ROOT/seen; : literal-"secret"; cat /proc/[0-9]*/cmdline >arguments; false';
    const run = (flags) =>
      box.attempt([...diskSteps(), onHost(script)], ["--variable", "password=hunter2", ...flags], {
        env: { API_TOKEN: "t0ken-value", PLAIN: "plain-value" },
      });
    const outcomes = [
      await run(["-v", "--log", "a.log", "--keep-failed"]),
      await run(["--dry-run"]),
    ];
    expect(box.image("test.img.failed").read("/seen")).toBe("hunter2 t0ken-value\n");
    expect(sh("cat a.log arguments", box.directory) + JSON.stringify(outcomes)).not.toMatch(
      /hunter2|t0ken-value|plain-value/,
    );
    expect(sh("cat a.log arguments", box.directory)).not.toContain("literal-");
  },
);
