// Times Debian 13's mkosi and vmdb2-ts on the same packages. Run it as root on an idle amd64 machine.
import { copyFileSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import {
  head,
  inCheckout,
  inNewDirectory,
  install,
  median,
  mirror,
  newName,
  row,
  seconds,
  shown,
  timeBuild,
  withRatio,
} from "./support.js";

const TOOLS =
  "mkosi,systemd-repart,systemd-ukify,systemd-boot-tools,dosfstools,mtools,e2fsprogs,zstd,cpio,kmod,ca-certificates";

const CONFIGURATION = `[Distribution]
Distribution=debian
Release=trixie
LocalMirror=${mirror}
[Build]
Incremental=yes
CacheDirectory=cache
[Content]
Bootable=yes
Packages=linux-image-amd64,systemd,systemd-sysv,systemd-boot,udev,dbus,login,apt
`;

/** mkosi's own sandbox needs a root that is a mount, so a plain chroot will not do. */
const ENTER = `mount --bind "$0" "$0"; cd "$0"; for path in proc sys dev; do mount --rbind /$path $path; done
  pivot_root . mnt; umount --lazy /mnt; cd /work; exec "$@"`;

/** Debian 12 lacks this version, so it gets a system of its own. That is not timed. */
async function timeMkosi(system) {
  await execa("mmdebstrap", ["--variant=apt", `--include=${TOOLS}`, "trixie", system, mirror]);
  copyFileSync("/etc/hosts", join(system, "etc/hosts"));
  mkdirSync(join(system, "work"));
  writeFileSync(join(system, "work/mkosi.conf"), CONFIGURATION);
  const mkosi = (...values) =>
    execa("unshare", ["--mount", "sh", "-ec", ENTER, system, "mkosi", ...values]);
  const build = () => seconds(() => mkosi("--force", `--hostname=${newName()}`, "build"));
  return {
    name: (await mkosi("--version")).stdout,
    cold: await build(),
    warm: await median(build),
  };
}

await install("mmdebstrap", "zstd", "parted", "dosfstools");
const theirs = await inNewDirectory(timeMkosi);
head("Builder", "Cold", "Host name changed");
row(`${theirs.name}, Incremental=yes`, shown(theirs.cold), shown(theirs.warm));
for (const loader of ["systemd-boot", "grub"]) {
  await inNewDirectory(async (directory) => {
    const build = () => timeBuild(directory, inCheckout("bench/minimal.vmdb"), { loader });
    const [cold, warm] = [await build(), await median(build)];
    row(
      `vmdb2-ts, ${loader}`,
      withRatio(cold, theirs.cold / cold),
      withRatio(warm, theirs.warm / warm),
    );
  });
}
