import { readFileSync } from "node:fs";
import { execa } from "execa";
import { buildTest, expect, sh } from "../support/index.js";
import { buildSpec, CACHE, inCheckout, inGuest, install } from "./support.js";

const BASE = inCheckout("examples/base.vmdb");

buildTest.for(["npm pack's tarball", "a git URL"])(
  "installed from %s, it builds an example, with a plugin",
  async (source, { box }) => {
    sh(`git -c safe.directory='*' clone -q '${inCheckout("")}' clone`, box.directory);
    const codeId = sh("clone/scripts/code-id", box.directory);
    const fromGit = source === "a git URL";
    if (!fromGit) sh("cd clone; npm ci; npm pack; mv *.tgz ../package.tgz", box.directory);
    sh(
      `npm install --global --prefix prefix ${fromGit ? `git+file://${box.path("clone")}` : "./package.tgz"}; rm -rf clone`,
      box.directory,
    );
    const spec = readFileSync(BASE, "utf8");
    box.write("work/more.vmdb", `${spec}\n  - motd: from a plugin\n`);
    box.write("work/motd.ts", readFileSync(inCheckout("examples/plugin/motd.ts")));
    const installed = (...values) =>
      execa(
        box.path("prefix/bin/vmdb2-ts"),
        [`--cache-dir=${CACHE}`, "--output", "../test.img", ...values],
        { cwd: box.path("work") },
      );
    expect((await installed("--version")).stdout.split("+")[1]).toBe(codeId);
    await installed("--plugin", "motd.ts", "more.vmdb");
    expect(box.image().read("/etc/motd").trim()).toBe("from a plugin");
    expect(
      readFileSync(box.path("prefix/lib/node_modules/vmdb2-ts/docs/vmdb2-ts.1"), "utf8"),
    ).toContain(".TH");
  },
);

buildTest("a compressed image, written by bmaptool over old data, boots", async ({ box }) => {
  install("bmap-tools");
  await buildSpec(box, BASE, "--compress=zstd", "--bmap", "--checksum", "--output=test.img.zst");
  sh(
    `sha256sum -c test.img.zst.sha256; yes | head -c 4G >card; loop=$(losetup -f --show card)
    trap 'losetup -d $loop' EXIT; bmaptool copy test.img.zst $loop`,
    box.directory,
  );
  expect(await inGuest(box, "systemctl is-system-running --wait", { image: "card" })).toBe(
    "running",
  );
});

buildTest("a scenario fails on a broken image, and shows why", async ({ box }) => {
  box.write(
    "broken.vmdb",
    `${readFileSync(BASE, "utf8")}\n  - {chroot: root, shell: rm /boot/initrd.img-*}\n`,
  );
  box.write(
    "a.md",
    "    SCENARIO it boots\n    GIVEN an image built from broken.vmdb\n    WHEN the guest runs true\n    THEN it succeeds\n",
  );
  const { status, stderr } = await box.run(["scenarios", "a.md"], {
    env: { VMDB2_TS_CACHE_DIR: CACHE },
  });
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(
      /^a.md:3:1: scenario "it boots": WHEN the guest runs true: the image did not boot[^]*initrd.img.* not found/,
    ),
  ]);
});
