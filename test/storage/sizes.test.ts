import { which } from "../../src/host/process/environment.js";
import { inPartition } from "../support/disks.js";
import { buildTest, diskSteps, expect, onHost, sh, THOROUGH } from "../support/index.js";

const FILES = `seq 2000 | tee hole zeros >short; truncate -s 200000 hole; head -c 70000 /dev/zero | tee -a zeros >blank
  truncate -s 9000 empty late; echo x >>late; echo x >tiny; truncate -s 100 tiny`;

function stepsFor(type, options, script) {
  const [mkimg, mklabel, mkpart] = diskSteps({ size: "200M" });
  const mkfs = { mkfs: type, partition: "root", options };
  return [mkimg, mklabel, mkpart, mkfs, { mount: "root" }, onHost(`cd "$ROOT"; ${script}`)];
}

buildTest.for(["-O inline_data", "-O inline_data,quota"])(
  "staged ext4 with %s keeps files that end in zeros",
  THOROUGH,
  async (options, { box }) => {
    await box.build(stepsFor("ext4", options, FILES), ["--backend=staged"]);
    const sums = "cksum hole zeros short blank empty late tiny";
    // Not every kernel can mount a filesystem with quotas.
    if (options.includes("quota"))
      sh(`debugfs -wR 'feature -quota' test.img?offset=${2 ** 20}`, box.directory);
    expect(inPartition(box, 1, sums)).toBe(sh(`${FILES}; ${sums}`, box.directory));
  },
);

buildTest.for([
  ["ext4", "mkfs.ext4"],
  ["btrfs", "mkfs.btrfs"],
  ["squashfs", "mksquashfs"],
  ["erofs", "mkfs.erofs"],
])(
  "a tool that cuts a file short on %s fails the build",
  THOROUGH,
  async ([type, tool], { box, needs }) => {
    needs(tool);
    const cutting = `#!/bin/sh
    for word; do [ ! -f "$word/file" ] || truncate -s 3 "$word/file"; done
    exec ${which(tool)} "$@"`;
    box.write(`bin/${tool}`, cutting, 0o755);
    // With this variable, the files are measured before the tool starts.
    const env = { PATH: `${box.path("bin")}:${process.env.PATH}`, SOURCE_DATE_EPOCH: "1700000000" };
    const steps = stepsFor(type, [], "echo hello >file");
    const { status, stderr } = await box.attempt(steps, ["--backend=staged"], { env });
    expect([status, stderr]).toEqual([1, expect.stringContaining("/file has 3 of its 6 bytes")]);
  },
);
