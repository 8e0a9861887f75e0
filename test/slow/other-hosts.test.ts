import { existsSync, readdirSync } from "node:fs";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { buildTest, diskSteps, expect, inImage, sh } from "../support/index.js";
import { CACHE, install } from "./support.js";

const PACKAGES =
  `libc6 e2fsprogs xfsprogs btrfs-progs f2fs-tools libblkid1 libcap2 libcom-err2 libinih1
  liblzo2-2 libmount1 libselinux1 libss2 libudev1 libuuid1 libzstd1 zlib1g
  ?name(^libext2fs2)?version(.) ?name(^liburcu[0-9])?version(.)`.split(/\s+/);
const PROGRAMS = ["mkfs.ext4", "debugfs", "e2fsck", "mkfs.xfs", "mkfs.btrfs", "mkfs.f2fs"];

/** Unpacks a suite's filesystem tools, and returns an environment in which they are the host's. */
async function toolsOf(box, suite) {
  const directory = `/var/tmp/vmdb2-ts-slow/tools-${suite}`;
  const tree = `${directory}/tree`;
  if (!existsSync(tree)) {
    const keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
    const source = `deb [signed-by=${keyring}] ${await hostMirror(new Runner())} ${suite} main`;
    const apt = `apt-get -o Dir::Etc::SourceList=$PWD/sources.list -o Dir::Etc::SourceParts=/dev/null \
      -o Dir::State::Lists=$PWD/lists -o Dir::State::status=/dev/null -o Dir::Cache=$PWD`;
    sh(`mkdir -p ${directory}/lists/partial; cd ${directory}; echo '${source}' >sources.list
      ${apt} -o Acquire::Languages=none update; ${apt} download '${PACKAGES.join("' '")}'
      for deb in *.deb; do dpkg --extract $deb new; done; mv new tree`);
  }
  const libraries = sh(`find ${tree} -type d -path '*/lib/*-linux-gnu' -prune`).split("\n");
  const loader = sh(`find ${libraries.join(" ")} -name 'ld-linux*' | head -1`);
  for (const name of PROGRAMS) {
    const program = sh(`find ${tree} -path '*bin/${name}' | head -1`);
    const command = `${loader} --library-path ${libraries.join(":")} ${program}`;
    box.write(`${suite}/${name}`, `#!/bin/sh\nexec ${command} "$@"\n`, 0o755);
  }
  expect(readdirSync(box.path(suite))).toHaveLength(PROGRAMS.length);
  return {
    PATH: `${box.path(suite)}:${process.env.PATH}`,
    MKE2FS_CONFIG: `${tree}/etc/mke2fs.conf`,
  };
}

const inPartition = (box, script) =>
  sh(`dd if=test.img of=part bs=1M skip=1 conv=sparse; ${script}`, box.directory);

buildTest.for(["loop", "staged"])(
  "a Debian 11 image made with Debian 13's tools passes its own e2fsck (%s)",
  async (backend, { box }) => {
    const env = await toolsOf(box, "trixie");
    const steps = [
      ...diskSteps({ size: "1G" }),
      { debootstrap: "bullseye", target: "root", variant: "minbase" },
      inImage("touch /volume"),
    ];
    await box.build(steps, [`--cache-dir=${CACHE}`, "--backend", backend, "--log=log"], { env });
    expect(sh("cat log", box.directory)).toMatch(/mke2fs 1\.47\.[2-9]/);

    box.write(
      "check",
      `mkdir -p view; mount -o ro,loop part view; mount --bind $1 view/volume
      chroot view /sbin/e2fsck -fn /volume 2>&1`,
    );
    const check = (file) => `unshare --mount sh -e check ${file}`;
    expect(inPartition(box, `cp part copy; ${check("copy")}`)).toMatch(/^e2fsck 1\.46[^]*Pass 5/);
    // Left to themselves, the same tools make what it refuses.
    const plain = `MKE2FS_CONFIG=${env.MKE2FS_CONFIG} trixie/mkfs.ext4 -q plain 64M`;
    expect(sh(`${plain}; ! ${check("plain")}`, box.directory)).toContain("unsupported feature");
  },
);

buildTest.for(["bullseye", "trixie", "sid"])(
  "the tools of %s take our arguments, and make nothing new",
  async (suite, { box }) => {
    install("xfsprogs", "btrfs-progs");
    const env = await toolsOf(box, suite);
    const made = async (type, script, { backend = "loop", options = "" } = {}) => {
      const steps = [
        ...diskSteps({ size: "400M" }).slice(0, 3),
        { mkfs: type, partition: "root", options },
      ];
      const filled = backend === "staged" ? [{ mount: "root" }, { "create-dir": "/a" }] : [];
      await box.build([...steps, ...filled], ["--backend", backend], { env });
      return inPartition(box, script);
    };
    // An xfs superblock has its read-only and incompatible feature bits at byte 212.
    const xfsBits = async (options) => {
      const words = await made("xfs", "od -An -tu4 --endian=big -j212 -N8 part", { options });
      const [readOnly, incompatible] = words.trim().split(/\s+/).map(Number);
      return { rmapbt: (readOnly & 2) !== 0, afterBigtime: incompatible >> 4 };
    };
    expect(await xfsBits("")).toEqual({ rmapbt: false, afterBigtime: 0 });
    // Those bits are then exchange and parent.
    if (suite !== "bullseye") expect((await xfsBits("-n parent=1")).afterBigtime).toBe(0b1100);

    for (const backend of ["loop", "staged"]) {
      const ext = await made("ext4", "debugfs -R features part", { backend });
      expect(ext).toContain("extent");
      expect(ext).not.toMatch(/orphan_file|csum_seed|FEATURE_/);
      const btrfs = await made("btrfs", "btrfs inspect-internal dump-super part", { backend });
      expect(btrfs).toMatch(/compat_ro_flags\s+0x[03]\n/);
    }
    // f2fs has its feature bits at byte 3204.
    expect(await made("f2fs", "od -An -tx4 -j3204 -N4 part")).toBe(" 00000000");
  },
);
