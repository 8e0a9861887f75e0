import { which } from "../host/process/environment.js";

/** A step as a spec would write it, such as `{ mount: "root" }`. */
export type StepData = Readonly<Record<string, unknown>>;

/**
 * Steps that make an image with one volume, tagged `root`, and mount it. `size` is the image's size
 * (32M by default), and `type` its filesystem (ext4).
 */
export function diskSteps({ size = "32M", type = "ext4" } = {}): StepData[] {
  const device = "{{ output }}";
  return [
    { mkimg: device, size },
    { mklabel: "msdos", device },
    { mkpart: "primary", device, start: "1MiB", end: "100%", tag: "root" },
    { mkfs: type, partition: "root" },
    { mount: "root" },
  ];
}

/**
 * Steps that give `root` a shell and basic commands without a bootstrap, by copying the host's
 * busybox. They need the package busybox-static.
 */
export function busyboxSteps(): StepData[] {
  return [
    { "copy-file": "/bin/busybox", src: which("busybox") ?? "/bin/busybox", perm: "0755" },
    {
      shell: 'cd "$ROOT"; mkdir -p etc proc tmp usr/sbin; chroot . /bin/busybox --install -s /bin',
      "root-fs": "root",
    },
  ];
}
