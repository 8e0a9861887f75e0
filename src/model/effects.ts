/**
 * What a step can say that it does, by kind. `disk` is a path on the host, and `volume` and `on` are
 * tags. `root` is the tag of a system's `/`; if it is left out, that is the first mounted volume.
 */
export interface Effects {
  /** It makes an empty image. */
  image: { disk: string; size: number | "auto" };
  /** It writes an empty partition table. */
  table: { disk: string; type: "msdos" | "gpt" };
  /** It adds a partition. `name`, `start` and `end` are as parted takes them. */
  partition: {
    disk: string;
    name: string;
    start: string;
    end: string;
    tag?: string;
    type?: string;
    uuid?: string;
  };
  /** It sets one of parted's flags on a partition. */
  flag: { volume: string; flag: string };
  /** It writes outside the partitions: the host's file `source`, or a file of the image. */
  write: { disk: string; offset: number; name: string; source?: string };
  /** It gives tags to volumes that are there already. */
  existing: { disk?: string; tags: readonly string[] };
  /** It makes or opens an LVM volume group. */
  group: { name: string; on: readonly string[] };
  /** It makes a LUKS or logical volume. `on` is empty if what holds it is not known. */
  mapping: { tag: string; on: readonly string[] };
  /** It makes a filesystem, or swap space. */
  filesystem: { volume: string; type: string; label?: string; options: readonly string[] };
  /** It mounts a volume, as `State.mount` does. */
  mount: {
    volume: string;
    alias?: string;
    at?: { on: string; path: string };
    options: readonly string[];
    subvolume?: string;
  };
  /** It installs a base system. */
  bootstrap: { root: string; suite: string; architecture: string };
  /** It reads or writes the rootfs tarball. */
  tarball: { action: "unpack" | "pack" };
  /** It adds a source of packages. */
  source: { root?: string; name: string };
  /** It changes the installed packages, which may bring any file. It installs `names`, and takes away `removes`. */
  packages: {
    root?: string;
    names: readonly string[];
    recommends?: boolean;
    removes?: readonly string[];
  };
  /** It puts a file, or a whole tree, into the image. Files of settings need no mention. With `listsMounts`, it is an fstab that is made from the mounts so far. */
  file: { path: string; isTree?: boolean; listsMounts?: boolean };
  /** It makes a user, with a group of the same name, unless the system has that user. */
  account: { root?: string; name: string };
  /** It sets the default locale. */
  locale: { root: string; name: string };
  /**
   * It installs a boot loader, on `volume` if that needs one, or in the disk's first `diskBytes`.
   * With `readsBoot`, the loader reads /boot with drivers of its own. With `takesEdits`, the step
   * passes the kernel's command line through `Root.commandLine`. `firmware` is what starts it, and
   * `uki` says that it starts unified kernel images, which are signed if they have a `certificate`.
   */
  loader: {
    root: string;
    name: string;
    volume?: string;
    diskBytes?: number;
    readsBoot?: boolean;
    takesEdits?: boolean;
    firmware?: string;
    uki?: { certificate?: string };
  };
  /** It writes the hash tree of a root to `volume`. */
  verity: { root: string; volume: string };
  /** It sets up the ports that match `port`. `settings` is equal for steps that give the same addresses. */
  network: { root: string; port: string; settings: string; country?: string };
  /** It keeps the machine's identity, and what the booted system writes at `paths`, on `volume`. */
  persist: { volume: string; paths: readonly string[] };
  /** It keeps these partitions for the updates of a second slot. */
  slots: { spares: readonly string[] };
  /** It runs code whose effects are unknown. Checks look in `text` for signs of what it may do. */
  code: { text: string };
}

/** One thing that a step does, such as `{ kind: "file", path: "/etc/motd" }`. */
export type Effect = { [K in keyof Effects]: { kind: K } & Effects[K] }[keyof Effects];
