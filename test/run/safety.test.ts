import { existsSync, readFileSync } from "node:fs";
import { execa } from "execa";
import { build, defineStep, key } from "vmdb2-ts";
import {
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  leftovers,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const WAITING = [
  ...diskSteps(),
  ...busyboxSteps(),
  { "virtual-filesystems": "root" },
  onHost("trap '' TERM INT; touch started; sleep 999"),
];
const soon = { timeout: 60_000 };
const earlier = (box) => readFileSync(box.path("test.img"), "latin1").slice(0, 20);

/** Makes the command believe that namespaces are forbidden. */
const withoutNamespaces = (box) => ({
  PATH: `${box.write("bin/unshare", "#!/bin/sh\nexit 1\n", 0o755).replace(/\/unshare$/, "")}:${process.env.PATH}`,
});

async function startWaiting(box, env?) {
  const process = box.start(["--output", "test.img", box.spec(WAITING)], { env });
  await expect.poll(() => existsSync(box.path("started")), soon).toBe(true);
  return { process };
}

buildTest.for([
  ["SIGINT", 130],
  ["SIGTERM", 143],
  ["SIGHUP", 129],
])(
  "%s, even twice, runs the teardowns and keeps the earlier image",
  async ([signal, status], { box }) => {
    box.write("test.img", "earlier");
    const running = await startWaiting(box);
    const { pid } = running.process;
    process.kill(pid, signal);
    setTimeout(() => process.kill(pid, signal), 300);
    expect(await running.process).toMatchObject({
      exitCode: status,
      stderr: expect.stringContaining(`(shell): interrupted by ${signal}`),
    });
    expect(earlier(box)).toBe("earlier");
  },
);

buildTest(
  "when every process is killed the kernel clears up, and the next run removes the files",
  THOROUGH,
  async ({ box }) => {
    box.write("test.img", "earlier");
    const running = await startWaiting(box);
    const { pid } = running.process;
    const [child] = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").split(" ");
    for (const id of [Number(child), pid]) process.kill(id, "SIGKILL");
    await running.process;
    await expect.poll(() => leftovers(box, { files: false }), soon).toEqual([]);
    expect([earlier(box), leftovers(box).length > 0]).toEqual(["earlier", true]);
    expect((await box.build(diskSteps())).stdout).toContain(
      "cleared up after a build that was killed",
    );
  },
);

buildTest(
  "without namespaces, the next run clears up after SIGKILL and restores the image",
  THOROUGH,
  async ({ box }) => {
    box.write("test.img", "earlier");
    const running = await startWaiting(box, withoutNamespaces(box));
    running.process.kill("SIGKILL");
    await running.process;
    expect((await box.attempt([...diskSteps(), onHost("false")])).status).toBe(1);
    expect(earlier(box)).toBe("earlier");
  },
);

buildTest(
  "a second build of the same output is refused, and the first is unharmed",
  THOROUGH,
  async ({ box }) => {
    const first = box.start([
      "--output",
      "test.img",
      box.spec(
        [
          ...diskSteps(),
          onHost("touch started; until [ -e go ]; do sleep 0.1; done; touch $ROOT/first"),
        ],
        "first.vmdb",
      ),
    ]);
    await expect.poll(() => existsSync(box.path("started")), soon).toBe(true);
    const second = await box.attempt(diskSteps());
    box.write("go", "");
    expect(second).toMatchObject({
      status: 1,
      stderr: expect.stringContaining("another build is writing test.img"),
    });
    expect([(await first).exitCode, box.image().read("/first")]).toEqual([0, ""]);
  },
);

buildTest(
  "a failed build leaves nothing at the name, unless asked to keep it under another",
  THOROUGH,
  async ({ box }) => {
    await box.attempt([...diskSteps(), onHost("touch $ROOT/half; false")], ["--keep-failed"]);
    expect([existsSync(box.path("test.img")), box.image("test.img.failed").read("/half")]).toEqual([
      false,
      "",
    ]);
  },
);

buildTest.for([true, false])(
  "daemons and mounts that scripts leave are cleared (namespaces: %s)",
  THOROUGH,
  async (isolated, { box }) => {
    box.write("host/file", "host");
    const image = await box.steps(
      [
        ...busyboxSteps(),
        onHost(
          "mkdir -p $ROOT/mnt $ROOT/dev; mount --bind host $ROOT/mnt; mount --rbind /dev $ROOT/dev; cd $ROOT; setsid sleep 999 &",
        ),
        inImage(
          "mount -t proc proc /proc; (trap '' TERM; exec env -i /bin/setsid /bin/sleep 999) &",
        ),
      ],
      [],
      { env: isolated ? {} : withoutNamespaces(box) },
    );
    expect([
      image.list("/mnt"),
      readFileSync(box.path("host/file"), "utf8"),
      existsSync("/dev/pts/ptmx"),
    ]).toEqual([[], "host", true]);
  },
);

buildTest(
  "without namespaces, a build is not held up by a namespace that another process makes meanwhile",
  async ({ box }) => {
    const steps = [
      ...diskSteps(),
      onHost("touch started; until [ -e copied ]; do sleep 0.1; done"),
    ];
    const building = box.attempt(steps, [], { env: withoutNamespaces(box) });
    await expect.poll(() => existsSync(box.path("started")), soon).toBe(true);
    const copier = execa("unshare", ["--mount", "sh", "-c", "touch copied; exec cat"], {
      cwd: box.directory,
    });
    const outcome = await building.finally(() => copier.stdin.end());
    await copier;
    expect(outcome).toMatchObject({ status: 0, stderr: "" });
  },
);

buildTest(
  "a failed unmount fails the build, but an earlier error stays first",
  THOROUGH,
  async ({ box }) => {
    box.write(
      "bin/umount",
      `#!/bin/sh\n[ $# = 1 ] && { echo 'target is busy' >&2; exit 32; }\nexec ${sh("command -v umount")} "$@"\n`,
      0o755,
    );
    const env = { PATH: `${box.path("bin")}:${process.env.PATH}` };
    const [alone, second] = [
      await box.attempt(diskSteps(), [], { env }),
      await box.attempt([...diskSteps(), onHost("exit 9")], [], { env }),
    ];
    expect(alone).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(
        /^\S+ step 5 \(mount\): could not unmount "root"[^]*target is busy/,
      ),
    });
    expect(second.stderr).toMatch(/^.*exit status 9[^]*could not unmount/);
    expect(existsSync(box.path("test.img"))).toBe(false);
  },
);

buildTest("a full volume is named, with its size", async ({ box }) => {
  expect(
    (await box.attempt([...diskSteps(), onHost("head -c 99M /dev/zero >$ROOT/big")])).stderr,
  ).toMatch(/the volume "root" \(\/\) is full: .* free of 2\d\.?\d? MiB/);
});

buildTest.for(["cp noise $ROOT", "dd if=noise of=$ROOT/a conv=fsync"])(
  "a full host disk is named, and costs no image: %s",
  async (script, { box }) => {
    const inside =
      'mkdir small; mount -t tmpfs -o size=8M test-disk small; echo earlier >small/a.img; "$@" || echo "$? $(ls -A small) $(cat small/a.img)"';
    sh("head -c 20M /dev/urandom >noise", box.directory);
    const { stdout, stderr } = await box.run(
      ["--output", "small/a.img", box.spec([...diskSteps(), onHost(script)])],
      { under: ["unshare", "--mount", "sh", "-ec", inside, "sh"] },
    );
    expect(stderr).toMatch(/^.*the host's disk is full at .*small: 0 B free of 8 MiB/);
    expect(stdout).toMatch(/\n1 a.img earlier$/);
  },
);

buildTest.for([
  [
    "/etc/fstab",
    "UUID=11111111-2222-3333-4444-555555555555 / ext4 defaults 0 1",
    "names the UUID 1111",
  ],
  [
    "/etc/fstab",
    "# a\n/dev/mapper/loop3p1 / ext4 defaults 0 1",
    "fstab:2 names /dev/mapper/loop3p1",
  ],
  ["/boot/firmware/cmdline.txt", "root=PARTUUID=deadbeef-02 rw", "names the UUID deadbeef-02"],
  [
    "/boot/grub/grub.cfg",
    "search --no-floppy --fs-uuid --set=root ABCD-1234",
    "names the UUID ABCD-1234",
  ],
])("an image whose %s is wrong is no success: %#", async ([path, contents, message], { box }) => {
  expect(await box.attempt([...diskSteps(), { "create-file": path, contents }])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(message),
  });
});

buildTest(
  "the checks accept the image's own ids and optional disks, and can be turned off",
  THOROUGH,
  async ({ box }) => {
    const foreign = "UUID=11111111-2222-3333-4444-555555555555 /srv ext4";
    const own = onHost(
      'echo "PARTUUID=$(partx -rgo UUID - {{ output }}) /mnt ext4 defaults" >>$ROOT/etc/fstab',
    );
    expect(
      (
        await box.attempt([
          ...diskSteps(),
          { "create-file": "/etc/fstab", contents: `${foreign} nofail\n\n` },
          own,
        ])
      ).status,
    ).toBe(0);
    expect(
      (
        await box.attempt(
          [...diskSteps(), { "create-file": "/etc/fstab", contents: foreign }],
          ["--no-verify"],
        )
      ).status,
    ).toBe(0);
  },
);

buildTest("a build from code works without the command", THOROUGH, async ({ box }) => {
  const text = JSON.stringify({
    steps: [...diskSteps(), { "create-file": "/a", contents: "{{ word }}" }],
  });
  const { images } = await build({
    spec: { name: "code", text },
    output: box.path("test.img"),
    variables: { word: "hi" },
  });
  expect([images[0].bytes, box.image().read("/a")]).toEqual([32 << 20, "hi"]);
});

buildTest(
  "a step that asks for several devices at once gets them on one loop device",
  async ({ box }) => {
    let devices;
    const both = defineStep({
      name: "both",
      summary: "",
      keys: { both: key.list(key.tag()) },
      async run({ both }, { state }) {
        devices = await Promise.all(both.map((tag) => state.volume(tag).device()));
      },
    });
    const text = JSON.stringify({
      steps: [...partitionSteps("gpt", ["a", "b"], [1, 2, 3]), { both: ["a", "b"] }],
    });
    await build({ spec: { name: "code", text }, output: box.path("test.img"), steps: [both] });
    expect(devices[0].replace(/p1$/, "p2")).toBe(devices[1]);
  },
);

buildTest(
  "a build works in a container whose /dev has no loop nodes",
  THOROUGH,
  async ({ box }) => {
    const container =
      'mkdir dev; mount -t tmpfs dev dev; cp -a /dev/null /dev/zero /dev/urandom /dev/loop-control dev; mount --bind dev /dev; exec "$@"';
    const image = await box.steps([onHost("echo x >$ROOT/a")], [], {
      under: ["unshare", "--mount", "sh", "-ec", container, "sh"],
    });
    expect(image.read("/a")).toBe("x\n");
  },
);
