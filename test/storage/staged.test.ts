import { mkdirSync, statSync } from "node:fs";
import { Host } from "../../src/host/host.js";
import { Stage } from "../../src/storage/staged/stage.js";
import { debianTest } from "../support/debian.js";
import {
  asNobody,
  buildTest,
  busyboxSteps,
  device,
  diskSteps,
  expect,
  inImage,
  onHost,
  partitionSteps,
  sh,
  tableOf,
  treeOf,
  THOROUGH,
} from "../support/index.js";

const rootlessTest = buildTest.extend({
  user: async ({ needs, box }, use) => {
    needs("newuidmap", "a checkout and Node that others can read");
    await use(asNobody(box));
  },
});

const volumes = (label, type) => [
  ...partitionSteps(label, ["root", "srv", "fat", "swap"], [1, 17, 137, 147, 149]),
  { mkfs: "ext4", partition: "root", label: "system", options: "-E stride=8" },
  { mkfs: type, partition: "srv" },
  { mkfs: "vfat", partition: "fat" },
  { mkfs: "swap", partition: "swap" },
  { mount: "root" },
  { mount: "srv", "mount-on": "root", dirname: "/srv" },
  { mount: "fat", "mount-on": "root", dirname: "/fat" },
  ...busyboxSteps(),
  { fstab: "root" },
  onHost(`printf loader | dd of='${device}' bs=512 seek=100 conv=notrunc; cd "$ROOT"; mkdir fat/d; echo fat >fat/d/a
    for d in . srv; do
      echo data >$d/a; ln $d/a $d/b; ln -s a $d/c; chown 1000:65534 $d/a; chmod 6750 $d/a; mkfifo $d/fifo
      echo cap >$d/cap; setcap cap_net_raw+ep $d/cap; mkdir $d/acl; setfacl -m u:7:rx,d:g:8:r $d/acl
    done; chmod 751 .`),
];

const shapeOf = (path) =>
  tableOf(path).partitions.map(({ start, size, type, name }) => ({ start, size, type, name }));
const extract = (box, number) => {
  const { start, size } = tableOf(box.path("test.img")).partitions[number - 1];
  return `dd if=test.img of=volume skip=${start}b count=${size}b bs=1M iflag=skip_bytes,count_bytes conv=sparse status=none`;
};

rootlessTest.for([
  ["msdos", "ext2", "e2fsck -fn"],
  ["gpt", "btrfs", "btrfs check"],
])(
  "on %s with %s, an ordinary user gets the image that root gets on loop devices",
  THOROUGH,
  async ([label, type, fsck], { box, user, needs }) => {
    needs("setcap", "setfacl", "getfattr", "mcopy", "mkfs.btrfs");
    await box.build(volumes(label, type), ["--output=loop.img", "--backend=loop"]);
    const { stdout } = await box.build(volumes(label, type), [], user);
    expect(stdout).toContain("using the staged back end, in a user namespace");
    expect(statSync(box.path("test.img")).uid).toBe(65534);
    expect(shapeOf(box.path("test.img"))).toEqual(shapeOf(box.path("loop.img")));
    expect(
      [1, 2].map((n) => treeOf(box, "test.img", n).differences(treeOf(box, "loop.img", n))),
    ).toEqual([["/etc/fstab"], []]);
    expect([...treeOf(box, "test.img").lines].join()).toMatch(
      /posix_acl_default.*security.capability|security.capability.*posix_acl_default/,
    );
    for (const [index, check] of ["e2fsck -fn", fsck, "fsck.vfat -n"].entries())
      sh(`${extract(box, index + 1)}; ${check} volume`, box.directory);
    expect(
      sh(
        "mtype -i volume ::/d/a; dd if=test.img bs=1 skip=51200 count=6 status=none",
        box.directory,
      ),
    ).toBe("fat\nloader");
    for (const n of [1, 2, 3, 4])
      expect(box.image().read("/etc/fstab")).toContain(
        `UUID=${box.image("test.img", n).probe().UUID} `,
      );
    expect(box.image().probe().LABEL).toBe("system");
  },
);

buildTest.for([
  ["memory", "32M"],
  ["the host's disk", "4T"],
])("staged in %s, a script sees its volume by name", async ([place, size], { box }) => {
  const [mkimg, mklabel, mkpart, ...rest] = diskSteps({ size });
  const { stderr } = await box.attempt(
    [
      mkimg,
      mklabel,
      { ...mkpart, end: size === "4T" ? "1TiB" : "100%" },
      ...rest,
      onHost('grep " $ROOT " /proc/mounts | cut -d" " -f1,3; findmnt -no FSTYPE "$ROOT"; false'),
    ],
    ["--backend=staged"],
  );
  expect(stderr).toMatch(place === "memory" ? /> \/dev\/\S+ tmpfs/ : /> \/dev\/\S+ overlay/);
  expect(stderr).toContain("> ext4");
});

rootlessTest.for(["memory", "disk"])(
  "staged in %s, a script from a file can fill its volume, and large files elsewhere are free",
  THOROUGH,
  async (place, { box, user }) => {
    const fill = box.write(
      "fill.sh",
      `cd "$ROOT"; dd if=/dev/zero of=ZERO bs=1M || first=$(stat -c %s ZERO); rm ZERO
      cat /dev/zero >x; second=$(stat -c %s x); rm x; printf '%s\\n' $first $second >sizes`,
    );
    const large = onHost(`head -c 40M /dev/zero >large; truncate -s 1G $ROOT/sparse
      printf end | dd of='${device}' bs=1 seek=70M conv=notrunc`);
    const [mkimg, mklabel, mkpart, ...rest] = diskSteps({ size: "80M" });
    const steps = [mkimg, mklabel, { ...mkpart, end: "32MiB" }, ...rest];
    const inside = inImage("dd if=/dev/zero of=/ZERO bs=1M || rm /ZERO");
    const options = { ...user, env: { VMDB2_TS_STAGE: place } };
    await box.build(
      [...steps, onHost(`sh ${fill}`), large, ...busyboxSteps(), inside],
      [],
      options,
    );
    const sizes = box.image().read("/sizes").trim().split("\n");
    expect(sizes).toHaveLength(2);
    // On disk the writer is stopped from outside, a moment later.
    const most = place === "memory" ? 31 : 2048;
    for (const size of sizes) expect(size / 2 ** 20).toSatisfy((mib) => mib > 30 && mib <= most);
    expect(
      sh("stat -c %s large; dd if=test.img bs=1 skip=70M count=3 status=none", box.directory),
    ).toBe(`${40 * 2 ** 20}\nend`);
  },
);

rootlessTest("what does not fit is refused with both sizes", THOROUGH, async ({ box, user }) => {
  const failure = async (script, env) =>
    (await box.attempt([...diskSteps(), onHost(script)], [], { ...user, env })).stderr;
  expect(await failure("yes | head -c 30M >$ROOT/a")).toContain(
    '"root" is too small: it has 31 MiB for 30 MiB',
  );
  expect(await failure("yes >$ROOT/a")).toContain('"root" is too small: it has 31 MiB for 31 MiB');
});

buildTest(
  "in memory, a script may write more small files than the volume has pages",
  THOROUGH,
  async ({ box }) => {
    const steps = diskSteps({ size: "64M" }).map((step) =>
      "mkfs" in step ? { ...step, options: "-b 1024 -N 30000" } : step,
    );
    const script = 'cd "$ROOT"; for d in $(seq 200); do mkdir $d; seq 100 | split -l 1 - $d/; done';
    await box.build([...steps, onHost(script)], ["--backend=staged"]);
    expect(box.image().read("/200/dv")).toBe("100\n");
  },
);

rootlessTest(
  "what staged cannot do is refused before anything runs, with the step and the way out",
  THOROUGH,
  async ({ box, user }) => {
    const refusal = async (steps, options = user) => {
      const { status, stdout, stderr } = await box.attempt(steps, [], options);
      expect([status, stdout]).toEqual([1, ""]);
      return stderr;
    };
    expect(await refusal(diskSteps({ type: "xfs" }))).toMatch(
      /step 4 \(mkfs\): the staged back end cannot make xfs[^]*hint: .*sudo/,
    );
    expect(await refusal([{ kpartx: "old.img" }])).toContain(
      "step 1 (kpartx): the staged back end cannot change an existing image",
    );
    expect(await refusal(diskSteps(), asNobody(box, { ids: "" }))).toMatch(
      /no range of 65536 subordinate ids[^]*usermod/,
    );
    expect(
      await refusal(diskSteps(), { under: [...user.under, "unshare", "--map-root-user"] }),
    ).toContain("has 1 id(s), too few");
    // The kernel gives no user namespace to a process in a chroot.
    const blocked = asNobody(box);
    sh("mkdir top", box.directory);
    const under = [
      "unshare",
      "--mount",
      "sh",
      "-ec",
      'mount --rbind / top; exec chroot top env -C "$PWD" "$@"',
      "sh",
      ...blocked.under.map((word) => word.replace(/^--mount$/, "--propagation=unchanged")),
    ];
    expect(await refusal(diskSteps(), { under })).toMatch(
      /needs user namespaces, and this host blocks them[^]*hint: .*sudo/,
    );
  },
);

buildTest.for([
  ["the right to mount", "-sys_admin", ", in a user namespace"],
  ["loop devices", "-net_raw", ""],
])("root without %s builds staged", THOROUGH, async ([, capability, where], { box }) => {
  const hide =
    'mkdir dev; mount -t tmpfs dev dev; cp -a /dev/null /dev/zero /dev/full /dev/*random /dev/tty dev; mount --move dev /dev; exec "$@"';
  const under = [
    "unshare",
    "--mount",
    "sh",
    "-ec",
    hide,
    "sh",
    "setpriv",
    `--bounding-set=${capability}`,
  ];
  const { stdout } = await box.build(
    [...diskSteps(), { "create-file": "/a", contents: "", uid: 1234 }],
    [],
    { under },
  );
  expect([stdout.split("\n", 1)[0], box.image().stat("/a").uid]).toEqual([
    `  using the staged back end${where}`,
    1234,
  ]);
});

rootlessTest(
  "after SIGKILL, the next build removes files that the user could not",
  async ({ box, user }) => {
    sh(
      "mkdir -p tmp/vmdb2-ts.work-killed/stage; touch tmp/vmdb2-ts.work-killed/stage/a; chown 200005 tmp/*/stage; chown nobody: tmp/*",
      box.directory,
    );
    sh("chown :200005 tmp/*/stage; chown 200005:200005 tmp/*/stage/a", box.directory);
    expect((await box.build(diskSteps(), [], user)).stdout).toContain(
      "cleared up after a build that was killed",
    );
  },
);

rootlessTest.for(["msdos", "gpt"])(
  "with SOURCE_DATE_EPOCH, a build on %s is the same anywhere; the seed or its absence changes it",
  THOROUGH,
  async (label, { box, user }) => {
    const sum = async (output, env, ...flags) => {
      const under = [...user.under, "sh", "-c", `umask ${env.TZ ? "077" : "022"}; exec "$@"`, "sh"];
      await box.build(volumes(label, "ext3"), [`--output=${output}`, ...flags], { under, env });
      return sh(`cksum <${output}`, box.directory);
    };
    const env = { SOURCE_DATE_EPOCH: "1700000000" };
    const first = await sum("a.img", env);
    expect(await sum(box.path("b.img"), { ...env, TZ: "Asia/Tokyo" })).toBe(first);
    expect(await (label === "gpt" ? sum("c.img", env, "--seed=other") : sum("c.img", {}))).not.toBe(
      first,
    );
    expect(box.image("c.img").probe().UUID).not.toBe(box.image("a.img").probe().UUID);
  },
);

buildTest(
  "on the host's disk, a script that writes without end is stopped",
  THOROUGH,
  async ({ box }) => {
    const stop = new AbortController();
    const host = new Host({
      emit: () => undefined,
      signal: stop.signal,
      abort: (reason) => stop.abort(reason),
      workDirectory: box.path("tmp"),
    });
    const directory = box.path("root");
    mkdirSync(directory);
    const stage = await Stage.open(
      host,
      { directory, volume: { tag: "root", isEncrypted: () => false } },
      "/dev/stage",
      2 ** 21,
      "disk",
    );
    const script = "for n in $(seq 2000); do yes | head -c 1M >$n; done";
    const error = await host
      .run(["sh", "-c", script], { cwd: directory })
      .catch((thrown) => thrown);
    host.ignoreInterruption();
    await stage.close();
    await host.settle();
    sh("rm -r tmp/*", box.directory);
    expect([stage.inMemory, error.message]).toEqual([
      false,
      expect.stringContaining('"root" is too small: it has 2 MiB'),
    ]);
  },
);

debianTest(
  "inside a staged image, blkid finds a volume by its UUID, as the initramfs's hooks do",
  THOROUGH,
  async ({ box, debian }) => {
    const script = inImage(
      "blkid -o value -s TYPE $(blkid -l -o device -t $(cut -d' ' -f1 /etc/fstab)) >/type",
    );
    await box.build(
      [...debian.steps, { fstab: "root" }, { "virtual-filesystems": "root" }, script],
      [...debian.flags, "--backend=staged"],
    );
    expect(box.image().read("/type")).toBe("ext4\n");
  },
);

buildTest("a staged volume with quotas has the right counts", THOROUGH, async ({ box }) => {
  const steps = diskSteps().map((step) => (step.mkfs ? { ...step, options: "-O quota" } : step));
  await box.build([...steps, { "create-file": "/a", contents: "a", uid: 7 }], ["--backend=staged"]);
  expect(box.image().debugfs("get_quota user 7")).toMatch(/^ +7 +1024 +0 +0 +1 /m);
  sh("e2fsck -fn 'test.img?offset=1048576'", box.directory);
});
