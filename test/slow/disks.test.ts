import { statSync } from "node:fs";
import { BACKENDS, disk, inPartition, MiB, part } from "../support/disks.js";
import { asNobody, buildTest, expect, onHost, sh, tableOf } from "../support/index.js";
import { expectSubvolumes, subvolumeSteps } from "../support/subvolumes.js";
import { useSuite } from "./support.js";

/** Returns an environment with a mkfs.btrfs that can stage subvolumes. Debian 12's own cannot. */
async function withNewBtrfs(box) {
  if (sh("mkfs.btrfs --help 2>&1 || true").includes("--compress")) return {};
  await useSuite(box, "bookworm-backports", sh("dpkg --print-architecture"));
  sh(
    "apt-get -c apt.conf download btrfs-progs; dpkg --extract btrfs-progs_*.deb new",
    box.directory,
  );
  return { PATH: `${box.path("new/sbin")}:${box.path("new/bin")}:${process.env.PATH}` };
}

buildTest("an ordinary user stages compressed subvolumes", async ({ box, needs }) => {
  needs("a checkout and Node that others can read", "newuidmap");
  const env = await withNewBtrfs(box);
  await box.build(subvolumeSteps(), ["--backend=staged"], { env, ...asNobody(box) });
  expectSubvolumes(box);
});

buildTest.for(BACKENDS)("size: auto keeps compressed subvolumes: %s", async (backend, { box }) => {
  const env = await withNewBtrfs(box);
  await box.build(subvolumeSteps("auto", { free: "100M" }), ["--backend", backend], { env });
  expectSubvolumes(box);
  expect(statSync(box.path("test.img")).size).toBeLessThan(250 * MiB);
  inPartition(box, 1, "head -c 100M /dev/urandom >more; sync more");
});

const fill = (script, more = {}) => [
  part("root", "1MiB", "-3MiB"),
  { mkfs: "ext4", partition: "root", ...more },
  { mount: "root" },
  onHost(`cd $ROOT; ${script}`),
];
const MANY = "seq 100 | xargs mkdir; for d in $(seq 100); do seq -f $d/%g 200; done | xargs touch";

buildTest.for([
  ["next to nothing", "echo x >a", { mkfs: "ext3" }, 16],
  ["many empty files", MANY, {}, 32],
  ["options of the spec's", "yes | head -c 70M >a", { options: "-b 1024 -m 10 -i 4096" }, 100],
  ["holes and reserved space", "truncate -s 9G a; fallocate -l 50M b", {}, 64],
])("size: auto holds %s on both back ends", async ([, script, mkfs, most], { box }) => {
  const steps = [...disk("gpt", "auto"), ...fill(script, mkfs)];
  const trees = [];
  for (const backend of BACKENDS) {
    await box.build(
      steps,
      ["--backend", backend, "--strict"],
      backend === "loop" ? {} : asNobody(box),
    );
    const { size } = statSync(box.path("test.img"));
    const [root] = tableOf(box.path("test.img")).partitions;
    expect(size).toBeLessThanOrEqual(most * MiB);
    expect(size - (root.start + root.size) * 512).toBe(3 * MiB);
    trees.push(inPartition(box, 1, "find . -type f -printf '%p %s %b\\n' | sort | cksum"));
  }
  expect(trees[0]).toBe(trees[1]);
});

buildTest("size: auto says what it cannot keep", async ({ box }) => {
  const attempt = (script) =>
    box.attempt(
      [
        ...disk("gpt", "auto"),
        ...fill(`device=$(findmnt -no SOURCE .); cd /; umount $ROOT; ${script}`),
      ],
      ["--backend=loop"],
    );
  expect((await attempt("true")).stderr).toBe("");
  expect((await attempt("tune2fs -c 7 $device")).stderr).toContain("of what tune2fs changed");
  expect(await attempt("echo code | dd of=$device conv=fsync")).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("would be lost"),
  });
});
