// Times cold builds of a board's image for each architecture. Run it as root on an idle amd64 machine,
// from a checkout that the user nobody can read. Arguments name the foreign architectures.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import {
  head,
  inCheckout,
  inNewDirectory,
  install,
  mirror,
  row,
  seconds,
  shown,
  withRatio,
} from "./support.js";

const foreign = process.argv.length > 2 ? process.argv.slice(2) : ["arm64", "armhf", "riscv64"];

/** The host's files of subordinate ids are covered only in the build's own mount namespace. */
const AS_NOBODY = `chown nobody: .; mount --bind ids /etc/subuid; mount --bind ids /etc/subgid
  exec setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"`;

const WAYS = {
  loop: [],
  rootless: ["unshare", "--mount", "sh", "-ec", AS_NOBODY, "sh"],
};

/** Each build has a new directory, and so no tarball and an empty cache. */
const coldBuild = (prefix, architecture) =>
  inNewDirectory((directory) => {
    writeFileSync(join(directory, "ids"), "nobody:200000:65536\n");
    const [program, ...values] = [
      ...[...prefix, inCheckout("vmdb2-ts"), "--output=test.img", "--cache-dir=cache"],
      ...[`--variable=arch=${architecture}`, `--variable=mirror=${mirror}`],
      ...["--rootfs-tarball=rootfs.tar.gz", inCheckout("bench/board.vmdb")],
    ];
    return seconds(() => execa(program, values, { cwd: directory }));
  });

await install("mmdebstrap", "debootstrap", "pigz", "zstd", "parted", "uidmap", "qemu-user-static");
head("Back end", "amd64", ...foreign);
for (const [name, prefix] of Object.entries(WAYS)) {
  const native = await coldBuild(prefix, "amd64");
  const cells = [];
  // The back end makes the same difference for each architecture, so one of them shows it.
  for (const architecture of name === "loop" ? foreign : foreign.slice(0, 1)) {
    const time = await coldBuild(prefix, architecture);
    cells.push(withRatio(time, time / native));
  }
  row(name, shown(native), ...cells);
}
