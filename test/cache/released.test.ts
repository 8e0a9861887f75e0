import { cpSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildTest, diskSteps, expect, onHost } from "../support/index.js";

/** The first release made these: a tarball, its entry, and the entry of a script that wrote "stale". */
const STORED = fileURLToPath(new URL("released", import.meta.url));

buildTest(
  "the first release's tarballs serve, but its step results are not used",
  async ({ box, needs }) => {
    needs("zstd");
    cpSync(STORED, box.path("cache/vmdb2-ts/v1"), { recursive: true });
    const steps = [
      ...diskSteps(),
      { "unpack-rootfs": "root" },
      { ...onHost('echo stale >"$ROOT/made"'), cache: true },
    ];
    const { stdout } = await box.build(steps, [
      `--rootfs-tarball=${STORED}/rootfs.tgz`,
      "--verbose",
    ]);
    expect(stdout).toContain("shell: not in the cache: its entry is from another release");
    expect(stdout, "the twin is unpacked").toContain("zstd -d");
    expect(box.image().read("/from-tarball")).toBe("kept");
    expect((await box.run(["cache", "list"])).stdout).toContain(
      "shell (of an earlier release; not used)",
    );
  },
);
