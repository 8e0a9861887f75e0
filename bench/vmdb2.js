// Debian's vmdb2, unpacked and made to run on any kernel, for comparisons.
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { execa } from "execa";
import { install, mirror } from "./support.js";

/** Enough of kpartx for vmdb2, on a kernel with or without device-mapper. */
const KPARTX = `#!/bin/sh -e
case $1 in
-d*) for loop in $(losetup -nO NAME -j "$2"); do losetup -d $loop; done ;;
*)
  loop=$2; [ -b "$loop" ] || loop=$(losetup -fP --show "$2"); partx -u $loop
  for n in $(partx -go NR $loop); do
    name=$(basename $loop)p$n; ln -sf /dev/$name /dev/mapper/$name; echo "add map $name (0:0): 0 0 linear"
  done ;;
esac
`;

/** vmdb2 gets a private layer over /dev, so that the stand-in's links do not reach the host. */
const PRIVATE_DEV = `(cd "$0"; mkdir -p layers; mount -t tmpfs layers layers; cd layers; mkdir upper work dev
  mount -t overlay -o lowerdir=/dev,upperdir=upper,workdir=work dev dev; mkdir -p dev/mapper; mount --bind dev /dev); exec "$@"`;

/** Debian 13's, which is 0.40. It is not installed, since it depends on much that is not wanted. */
export async function fetchVmdb2(directory) {
  await install("debootstrap", "python3-jinja2", "python3-yaml", "qemu-utils", "zerofree");
  for (const name of ["bin", "lists/partial"])
    mkdirSync(join(directory, name), { recursive: true });
  const keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
  writeFileSync(
    join(directory, "sources.list"),
    `deb [signed-by=${keyring}] ${mirror} trixie main\n`,
  );
  writeFileSync(join(directory, "bin/kpartx"), KPARTX, { mode: 0o755 });
  writeFileSync(
    join(directory, "apt.conf"),
    `Dir::Etc::SourceList "${directory}/sources.list"; Dir::Etc::SourceParts "/dev/null";
    Dir::State::Lists "${directory}/lists"; Dir::State::status "/dev/null"; Dir::Cache "${directory}"; Acquire::Languages "none";`,
  );
  const here = execa({ cwd: directory });
  for (const command of [["update"], ["download", "vmdb2"]])
    await here("apt-get", ["-c", "apt.conf", ...command]);
  const deb = readdirSync(directory).find((name) => name.endsWith(".deb"));
  await here("dpkg", ["--extract", deb, "."]);

  const env = {
    PATH: `${directory}/bin:/usr/sbin:/usr/bin`,
    PYTHONPATH: `${directory}/usr/lib/python3/dist-packages`,
  };
  const start = [
    "--mount",
    "sh",
    "-ec",
    PRIVATE_DEV,
    directory,
    "/usr/bin/python3",
    `${directory}/usr/bin/vmdb2`,
  ];
  return {
    version: deb.split("_")[1],
    run: (values, cwd) => execa("unshare", [...start, ...values], { cwd, env }),
  };
}
