/**
 * The built-in steps of the first release. No plugin can have one of these names, but a plugin may
 * be older than any other built-in step. Never add to this list.
 */
export const FIRST_RELEASE_STEPS: ReadonlySet<string> = new Set([
  ...["ansible", "apt", "cache-rootfs", "chroot", "copy-dir", "copy-file", "create-dir"],
  ...["create-file", "cryptsetup", "debootstrap", "echo", "error", "fstab", "generalize", "grub"],
  ...["include", "kpartx", "lvcreate", "lvscan", "mkfs", "mkimg", "mklabel", "mkpart", "mount"],
  ...["qemu-debootstrap", "resize-rootfs", "set_part_flag", "shell", "unpack-rootfs", "user"],
  ...["vgcreate", "virtual-filesystems"],
]);
