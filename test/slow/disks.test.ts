import { statSync } from "node:fs";
import { BACKENDS, inPartition, MiB } from "../support/disks.js";
import { asNobody, buildTest, expect, sh } from "../support/index.js";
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
