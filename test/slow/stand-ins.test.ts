import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import {
  asNobody,
  buildTest,
  diskSteps,
  expect,
  inImage,
  onHost,
  sh,
  treeOf,
} from "../support/index.js";
import { CACHE, install } from "./support.js";

const FALLBACK = "emulating every program, without native stand-ins";

const system = (suite, arch, size = "1G") => [
  ...diskSteps({ size }),
  { debootstrap: suite, arch, target: "root", variant: "minbase" },
];

/** A shell function that prints how a program runs, from the files that its process has mapped. */
const HOW = `how() {
  "$@" & sleep 1
  if grep -q x86_64-linux-gnu/libc /proc/$!/maps; then echo native; else echo emulated; fi
  kill $!
}`;

buildTest.beforeAll(() => install("qemu-user-static", "mmdebstrap"));

buildTest.for([
  ["trixie", "arm64", "aarch64", "aarch64", 64],
  ["bookworm", "armhf", "armv7l", "arm", 32],
  ["trixie", "riscv64", "riscv64", "riscv64", 64],
])(
  "a script in %s for %s runs natively, and is told the target's architecture",
  async ([suite, arch, machine, hostType, bits], { box }) => {
    const script = `exec >/answers; ${HOW}
      how sleep 9
      uname -m; arch; bash -c 'echo $HOSTTYPE'; bash -c 'echo \${MACHTYPE%%-*}'
      perl -MConfig -MPOSIX -e 'print $Config{archname} =~ s/-.*//r, "\\n", (uname)[4], "\\n"'
      dpkg --print-architecture; apt-config dump --format '%v%n' APT::Architecture
      apt-get --version | sed -n '1s/.*(\\(.*\\))/\\1/p'
      apt-get install --print-uris -qq ed | sed 's/.*_\\(.*\\)\\.deb .*/\\1/'
      getconf LONG_BIT
      ldd /bin/sed | grep -c x86_64 || true
      cp /bin/sleep /tmp/changed; echo >>/tmp/changed; how /tmp/changed 9
      sleep 9 & sleep 1; cat </proc/$!/comm; kill $!`;
    const steps = [...system(suite, arch), { "virtual-filesystems": "root" }, inImage(script)];
    const { stdout, stderr } = await box.build(steps, [`--cache-dir=${CACHE}`]);
    expect(stdout + stderr).not.toContain(FALLBACK);
    expect(box.image().read("/answers").trim().split("\n")).toEqual([
      ...["native", machine, machine, hostType, hostType, hostType, machine],
      ...[arch, arch, arch, arch, String(bits), "0", "emulated", "sleep"],
    ]);
  },
);

buildTest("scripts keep root's powers, and find no file of the stand-ins", async ({ box }) => {
  const steps = [
    ...system("trixie", "arm64"),
    inImage(`mknod /node c 1 3; touch /fixed
      perl -e 'open F, "/fixed"; ioctl F, 0x40086602, $_ = pack "q", 0x80010 or die "chattr +i: $!"'
      find / -type f -path '*x86_64*' >/found; tar -cf /dev.tar /dev
      mount -t proc proc /proc`),
    onHost("ls -A $ROOT/dev >$ROOT/seen-from-host"),
    inImage(`${HOW}; how sleep 9 >/how; mount -t tmpfs own /dev; echo still runs | sed p >>/how`),
    inImage("ls -A /dev >/own-dev; umount /dev /proc"),
  ];
  const { stdout, stderr } = await box.build(steps, [`--cache-dir=${CACHE}`]);
  const image = box.image();
  expect(image.read("/found")).toBe("");
  expect(image.read("/dev.tar").length).toBeLessThan(50_000);
  expect(image.read("/how")).toBe("native\nstill runs\nstill runs\n");
  expect(image.read("/seen-from-host") + image.read("/own-dev")).not.toContain("native");
  expect(stdout + stderr).toContain(`${FALLBACK}: the spec has mounted its own /dev`);
  const paths = [...treeOf(box, "test.img").lines].join("\n");
  expect(paths).toContain("./node\tc ");
  expect(paths).not.toMatch(/\.native|x86_64/);
});

debianTest(
  "a system from a tarball gets stand-ins that are sound, or none",
  async ({ box, repository }) => {
    const tarball = ["--rootfs-tarball=arm64.tar"];
    const pack = [...system("trixie", "arm64"), { "cache-rootfs": "root" }];
    await box.build(pack, [...tarball, `--cache-dir=${CACHE}`]);
    const how = async (before = [], flags = []) => {
      const steps = [
        ...diskSteps({ size: "1G" }),
        { "unpack-rootfs": "root" },
        { "virtual-filesystems": "root" },
        ...before,
        inImage(`${HOW}; how sleep 9 >/how`),
      ];
      const { stdout, stderr } = await box.build(steps, [...tarball, ...flags]);
      return [box.image().read("/how").trim(), (stdout + stderr).includes(FALLBACK)];
    };
    expect(await how()).toEqual(["native", false]);
    expect(await how([], ["--emulate-all"])).toEqual(["emulated", false]);

    const cache = box.path("cache/vmdb2-ts/v1");
    const stored = () => `${cache}/${readdirSync(cache).find((name) => /^stand-ins/.test(name))}`;
    const damaged = readFileSync(stored()).fill("x", 1_000_000, 2_000_000);
    writeFileSync(stored(), damaged);
    expect(await how()).toEqual(["native", false]);
    expect(readFileSync(stored()).equals(damaged)).toBe(false);

    const unsigned = `deb [trusted=yes] ${repository.url} trixie main\n`;
    box.write("repository/dists/trixie/Release", "Suite: trixie\n");
    const sources = { "create-file": "/etc/apt/sources.list", contents: unsigned };
    expect(await how([sources])).toEqual(["emulated", true]);
  },
);

buildTest("a reproducible arm64 system is the same with --emulate-all", async ({ box }) => {
  const steps = [
    ...diskSteps({ size: "2G" }),
    { debootstrap: "trixie", arch: "arm64", target: "root" },
    {
      apt: "install",
      packages: ["linux-image-arm64", "openssh-server", "python3", "locales"],
      tag: "root",
    },
    inImage("sed -i '/de_DE.UTF-8/s/^# //' /etc/locale.gen; locale-gen"),
    // The host keys are new in each build.
    { generalize: "root" },
  ];
  const options = { ...asNobody(box), env: { SOURCE_DATE_EPOCH: "1750000000" } };
  const { stdout, stderr } = await box.build(steps, [], options);
  expect(stdout + stderr).not.toContain(FALLBACK);
  sh("mv test.img native.img", box.directory);
  expect((await box.build(steps, ["--emulate-all"], options)).stdout).not.toContain(
    "from the cache",
  );

  const [native, emulated] = ["native.img", "test.img"].map((name) => treeOf(box, name));
  const listing = [...native.lines].join("\n");
  for (const path of ["/boot/initrd.img-", "/locale-archive", ".pyc"])
    expect(listing).toContain(path);
  expect(native.differences(emulated)).toEqual([]);
});
