import { which } from "../host/environment.js";

/** A step as it would stand in a spec. */
export type StepData = Readonly<Record<string, unknown>>;

/** Steps that make an image with one volume, tagged `root`, and mount it. */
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

/** Steps that give `root` a shell and basic commands at once, from the host's busybox-static. */
export function busyboxSteps(): StepData[] {
  return [
    { "copy-file": "/bin/busybox", src: which("busybox") ?? "/bin/busybox", perm: "0755" },
    {
      shell: 'cd "$ROOT"; mkdir -p etc proc tmp usr/sbin; chroot . /bin/busybox --install -s /bin',
      "root-fs": "root",
    },
  ];
}
