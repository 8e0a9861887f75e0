import { inPartition, remarksOn } from "../support/disks.js";
import {
  asNobody,
  buildTest,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  tableOf,
  test,
  THOROUGH,
  treeOf,
} from "../support/index.js";
import { imageSum, REPRODUCIBLE } from "../support/lock.js";

const TYPES = ["erofs", "squashfs"];
const TOOLS = ["mkfs.erofs", "mksquashfs", "getfacl", "getfattr", "setcap"];

const FILES = String.raw`cd "$ROOT"; chown 7:8 .; chmod 751 .; setfattr -n user.top -v 1 .
  mkdir -m 2775 'a dir'; seq 50000 >'a dir/text'; ln 'a dir/text' hard; ln -s 'a dir' link
  cp /bin/true ping; chown 1000:100 ping; chmod 4755 ping; setcap cap_net_raw+ep ping
  for name in -x '!first' 'new
line' 'back\slash' "$(printf 'caf\351')" "$(printf %0254d 1)"; do echo a >"./$name"; done
  mkfifo fifo; truncate -s 1M holes; : >empty; touch -d @86400 hard; echo below >boot/file`;
const ACLS = `cd "$ROOT"; setfacl -m u:5:rw hard; setfacl -m d:g:6:rx 'a dir'`;
const DEVICES = `cd "$ROOT"; mknod null c 1 3; mknod disk b 259 300`;

const withBoot = (type, ...scripts) => [
  ...partitionSteps("gpt", ["root", "boot"], [1, 17, 21]),
  { mkfs: type, partition: "root" },
  { mkfs: "ext4", partition: "boot" },
  { mount: "root" },
  { mount: "boot", "mount-on": "root", dirname: "/boot" },
  ...scripts.map(onHost),
];

buildTest.for(TYPES)(
  "%s holds what ext4 would, on each back end and without root",
  THOROUGH,
  async (type, { box, needs }) => {
    needs(...TOOLS, "newuidmap", "a checkout and Node that others can read");
    const scripts = [FILES, ...(type === "erofs" ? [ACLS] : [])];
    await box.build(withBoot("ext4", ...scripts, DEVICES), ["--output=ext4.img"]);
    const expected = treeOf(box, "ext4.img");
    for (const [backend, place] of [
      ["loop", "memory"],
      ["staged", "disk"],
    ]) {
      const steps = withBoot(type, ...scripts, DEVICES);
      const env = { VMDB2_TS_STAGE: place };
      const { stderr } = await box.build(steps, [`--backend=${backend}`], { env });
      expect(stderr).not.toContain("warning");
      expect(box.image().probe().TYPE).toBe(type);
      expect(treeOf(box, "test.img").differences(expected)).toEqual([]);
      const facts = inPartition(box, 1, "stat -c %Hr:%Lr disk; stat -c %Y hard; ls boot", "ro");
      expect(facts).toBe("259:300\n86400");
      expect(box.image("test.img", 2).read("/file")).toBe("below\n");
    }
    await box.build(withBoot(type, ...scripts), [], asNobody(box));
    expect(treeOf(box, "test.img").differences(expected)).toEqual(["/disk", "/null"]);
  },
);

buildTest("fstab names each read-only type as it can be found", async ({ box, needs }) => {
  needs(...TOOLS);
  await box.build([
    ...partitionSteps("gpt", ["root", "opt"], [1, 2, 3]),
    { mkfs: "erofs", partition: "root", label: "système", options: "-zlz4hc" },
    { mkfs: "squashfs", partition: "opt", options: "-comp zstd" },
    { mount: "root" },
    { mount: "opt", "mount-on": "root", dirname: "/opt", options: "nodev" },
    onHost('yes | head -c 3M | tee "$ROOT/larger" >"$ROOT/opt/larger"'),
    { fstab: "root" },
  ]);
  const partuuid = tableOf(box.path("test.img")).partitions[1].uuid.toLowerCase();
  expect(
    inPartition(
      box,
      1,
      "cat etc/fstab; blkid -p -o value -s LABEL $(findmnt -no SOURCE .)",
      "ro",
    ).split("\n"),
  ).toEqual([
    `UUID=${box.image().probe().UUID} / erofs ro 0 0`,
    `PARTUUID=${partuuid} /opt squashfs ro,nodev 0 0`,
    "système",
  ]);
});

buildTest.for(TYPES)("%s is reproducible", THOROUGH, async (type, { box, needs }) => {
  needs(...TOOLS);
  const sums = [];
  for (const place of ["memory", "disk"]) {
    const steps = withBoot(type, FILES, 'touch -d "@1000.$(date +%N)" "$ROOT/empty"');
    await box.build(steps, ["--backend=staged"], {
      env: { ...REPRODUCIBLE.env, VMDB2_TS_STAGE: place },
    });
    sums.push(imageSum(box));
  }
  expect(sums[0]).toBe(sums[1]);
  expect(inPartition(box, 1, "stat -c %Y empty holes", "ro")).toBe("1000\n1700000000");
});

buildTest.for([
  [
    "erofs",
    "head -c 5M /dev/urandom >big",
    /it has 3.* MiB, and its erofs filesystem takes 5.* MiB/,
  ],
  ["squashfs", "head -c 5M /dev/urandom >big", /"root" is too small: it has 3.* takes 5.* MiB/],
  ["squashfs", "touch 'a b'; setfacl -m u:5:r 'a b'", /squashfs cannot hold the ACL of \/a b\n/],
  [
    "erofs",
    "mkdir boot; echo CONFIG_PPC_256K_PAGES=y >boot/config-6.1.0-1",
    /Linux 6.1.0-1 cannot mount with its pages of 256|mkfs.erofs, on "root"/,
  ],
])("%s fails clearly after %s", THOROUGH, async ([type, script, message], { box, needs }) => {
  needs(...TOOLS);
  const steps = [...diskSteps({ size: "4M", type }), onHost(`cd "$ROOT"; ${script}`)];
  const { status, stderr } = await box.attempt(steps);
  expect(stderr).toMatch(message);
  expect(status).toBe(1);
  sh("! test -e test.img", box.directory);
});

buildTest.for(["lost+found.txt", "n".repeat(255)])(
  "erofs keeps a hard name, or says that it cannot: %#",
  THOROUGH,
  async (name, { box, needs }) => {
    needs(...TOOLS);
    const steps = [...diskSteps({ type: "erofs" }), onHost(`echo a >"$ROOT/${name}"`)];
    const { status, stderr } = await box.attempt(steps);
    if (status === 0) expect(inPartition(box, 1, "ls", "ro")).toBe(name);
    else expect(stderr).toContain(`mkfs.erofs would leave out /${name}`);
  },
);

buildTest(
  "a teardown's change to a sealed volume is reported",
  THOROUGH,
  async ({ box, needs }) => {
    needs(...TOOLS);
    box.write(
      "late.mjs",
      `import { defineStep, key } from "vmdb2-ts";
    export default defineStep({ name: "late", summary: "Late.", keys: { late: key.name() },
      run: ({ late }, { state, defer }) => defer("write", () => state.root().files.write(late, "")) });`,
    );
    const steps = [
      ...diskSteps({ type: "erofs" }),
      onHost('mkdir "$ROOT/etc"'),
      { late: "/etc/a" },
    ];
    const { stderr } = await box.build(steps, ["--plugin=./late.mjs"]);
    expect(stderr).toContain("/etc was changed after its erofs filesystem was made");
  },
);

buildTest(
  "the erofs root of an existing image is mounted as it is",
  THOROUGH,
  async ({ box, needs }) => {
    needs(...TOOLS);
    const tools = "$ROOT/usr/share/initramfs-tools";
    await box.build([
      ...diskSteps({ type: "erofs" }),
      onHost(`mkdir -p ${tools}; touch ${tools}/hook-functions`),
    ]);
    await box.build([
      { kpartx: "test.img", tags: ["root"] },
      { mount: "root" },
      onHost(`grep -x erofs ${tools}/modules.d/erofs; if touch "$ROOT/a"; then exit 1; fi`),
    ]);
  },
);

test("what a read-only filesystem cannot do is refused while planning", async () => {
  const disk = partitionSteps("gpt", ["root"], [1, 9]);
  const squashfs = { mkfs: "squashfs", partition: "root" };
  expect(await remarksOn([...disk, { ...squashfs, label: "a" }])).toEqual([
    "5 error: squashfs has no labels",
  ]);
  expect(await remarksOn([...disk, squashfs, { mount: "root", options: "rw" }])).toEqual([
    '6 error: "root" is squashfs, which cannot be mounted with "rw"',
  ]);
});
