import { sh, tableOf } from "./index.js";

/** Copies a partition of the sandbox's test.img to the file `name`. */
export function extractPartition(box, number, name) {
  const { start, size } = tableOf(box.path("test.img")).partitions[number - 1];
  const place = `skip=${start * 512} count=${size * 512} iflag=skip_bytes,count_bytes`;
  sh(`dd if=test.img of=${name} ${place} bs=1M conv=sparse status=none`, box.directory);
}

/** Has cryptsetup decrypt a file in place. What was never written becomes noise, as under dm-crypt. */
export function decrypt(box, name, passphrase) {
  box.write("passphrase", passphrase);
  sh(
    `rm -f header; offset=$(cryptsetup luksDump ${name} | sed -n 's/^\\toffset: \\([0-9]*\\).*/\\1/p')
    cryptsetup reencrypt --decrypt --batch-mode --disable-locks --force-offline-reencrypt \\
      --key-file passphrase --header header ${name} >&2
    truncate --size=-$offset ${name}`,
    box.directory,
  );
}

/**
 * Runs a script in which `lvm` sees these files as $devices, through loop devices, and nothing of
 * the host. It activates nothing, so it needs no device-mapper.
 */
export function withLvm(box, files, script) {
  box.write(
    "lvm/lvm.conf",
    `devices { obtain_device_list_from_udev = 0 use_devicesfile = 0 hints = "none" }
    global { activation = 0 locking_dir = "${box.path("lvm")}" notify_dbus = 0 }
    backup { backup = 0 archive = 0 }\n`,
  );
  return sh(
    `export LVM_SYSTEM_DIR=$PWD/lvm LVM_SUPPRESS_FD_WARNINGS=1; devices=
    trap 'losetup --detach $devices' EXIT
    for file in ${files.join(" ")}; do devices="$devices $(losetup --find --show $file)"; done
    lvm() { command lvm "$@" --devices "$(echo $devices | tr ' ' ,)"; }
    ${script}`,
    box.directory,
  );
}

/** Copies a logical volume to the file of its name, from the extents at which LVM finds it. */
export function extractLogical(box, files, group, name) {
  withLvm(
    box,
    files,
    `lvm vgck ${group}; : >${name}
    lvm lvs --segments --noheadings --sort seg_start -o seg_pe_ranges ${group}/${name} | tr :- '  ' |
      while read -r device first last; do
        dd if=$device bs=1M skip=$((1 + 4 * first)) count=$((4 * (last - first + 1))) status=none >>${name}
      done`,
  );
}
