// Makes specs that together hold every pair of the choices below. pairs.test.ts builds and boots them.
import fc from "fast-check";

const KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAILTCMEQOLnAT/JhKoEhIWH1daIc3ceqM/tQwsh4NykNY";
const HASH =
  "$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d3R44JDm5Rj/j/XWR5E33QPd0YmHXoDHOIDR6kL5D3JcQcz0O8FHE00";
const root = "root";
const device = "{{ output }}";

/** Each feature with its choices. A choice is its steps, unless `specOf` knows it by name. */
export const FEATURES = {
  suite: { bookworm: [], trixie: [] },
  backend: { loop: [], staged: [] },
  root: { writable: [], "read-only": [], sealed: [] },
  vault: { none: [], luks: [] },
  manager: {
    networkd: [],
    NetworkManager: [
      { apt: "install", tag: root, packages: ["network-manager"], recommends: false },
    ],
  },
  slim: { no: [], yes: [{ slim: root }] },
  system: {
    none: [],
    all: [
      {
        system: root,
        hostname: "kiosk.example.org",
        timezone: "Asia/Tokyo",
        locale: "de_DE.UTF-8",
      },
    ],
  },
  user: {
    key: [{ user: "admin", "ssh-keys": KEY, sudo: true, groups: ["adm", "own"] }],
    password: [
      { user: root, "empty-password": true },
      { user: "guest", "password-hash": HASH, sudo: true, uid: 1500, home: "/srv/guest" },
    ],
  },
  services: {
    none: [],
    all: [
      {
        services: root,
        enable: ["fstrim.timer", "ssh"],
        disable: "apt-daily.timer",
        mask: "dpkg-db-backup.timer",
        "default-target": "multi-user",
      },
    ],
  },
  network: {
    none: [],
    dhcp: [{ network: root, ethernet: "e*" }],
    fixed: [
      {
        network: root,
        ethernet: "eth1",
        address: "192.0.2.10/24 2001:db8::a/64",
        gateway: "192.0.2.1",
        dns: "192.0.2.53",
      },
      { network: root, ethernet: "e*" },
    ],
  },
  "cloud-init": {
    no: [],
    yes: [{ "cloud-init": root, "user-data": "#cloud-config\nruncmd: ['true']\n" }],
  },
  persist: {
    none: [],
    some: [{ persist: "data", paths: ["/home", "/srv"] }],
    etc: [{ persist: "data", paths: ["/etc", "/home"] }],
  },
  updates: { no: [], ab: [] },
  resize: { no: [], yes: [{ "resize-rootfs": "data" }] },
  fstab: {
    plain: [{ fstab: root, by: "uuid" }],
    more: [{ fstab: root, tmpfs: { "/var/cache/own": "size=8M" }, bind: { "/opt": "/srv/opt" } }],
  },
  generalize: { no: [], yes: [{ generalize: root }] },
};

/** Whether these choices can go together. The rest are refused or warned of, and would cover nothing. */
function isPossible({ suite, backend, root: kind, vault, persist, updates, "cloud-init": cloud }) {
  return ![
    // Few hosts that run the tests have device-mapper.
    vault === "luks" && backend === "loop",
    updates === "ab" && (suite === "bookworm" || persist === "none" || vault === "luks"),
    cloud === "yes" && kind !== "writable" && persist !== "etc",
  ].includes(true);
}

/** Every pair of choices in `choices`, as texts. */
export function pairsIn(choices) {
  const words = Object.entries(choices).map(([name, value]) => `${name}=${value}`);
  return words.flatMap((word, at) => words.slice(at + 1).map((other) => `${word} ${other}`));
}

/** A short list of choices that holds each possible pair. The same seed gives the same list. */
export function cover(seed = Number(process.env.SEED ?? 1)) {
  const features = Object.entries(FEATURES).map(([name, all]) => [
    name,
    fc.constantFrom(...Object.keys(all)),
  ]);
  const pool = fc
    .sample(fc.record(Object.fromEntries(features)), { seed, numRuns: 6000, unbiased: true })
    .filter(isPossible)
    .map((choices) => ({ choices, pairs: pairsIn(choices) }));
  const open = new Set(pool.flatMap(({ pairs }) => pairs));
  const chosen = [];
  while (open.size > 0) {
    const gains = pool.map(({ pairs }) => pairs.filter((pair) => open.has(pair)).length);
    const best = pool[gains.indexOf(Math.max(...gains))];
    chosen.push(best.choices);
    for (const pair of best.pairs) open.delete(pair);
  }
  return chosen;
}

/** The steps that mount a minimal system. It comes from a tarball, which all specs of a suite share. */
export function systemSteps(suite, options) {
  const unless = "rootfs_unpacked";
  const packages = "linux-image-cloud-amd64 systemd-sysv dbus login openssh-server sudo zstd";
  return [
    { mount: root, options },
    { "unpack-rootfs": root },
    { debootstrap: suite, target: root, variant: "minbase", unless },
    { apt: "install", tag: root, packages, recommends: false, unless },
    { "cache-rootfs": root, unless },
  ];
}

/** The steps of one spec. */
export function specOf(choices) {
  const [isSealed, isWritable] = [choices.root === "sealed", choices.root === "writable"];
  const [hasSlots, hasVault] = [choices.updates === "ab", choices.vault === "luks"];
  const when = (condition, ...items) => (condition ? items : []);
  const sizes = Object.fromEntries([
    isSealed ? ["esp", 300] : ["bios", 2],
    ...when(!isSealed && hasSlots, ["grub", 32]),
    [root, 1400],
    ...when(isSealed, ["hash", 32]),
    ...when(hasSlots, ["spare", 1400], ...when(isSealed, ["spare-hash", 32])),
    ...when(hasVault, ["container", 48]),
    ["data", 500],
  ]);
  let end = 1;
  const partitions = Object.entries(sizes).map(([tag, size]) => ({
    ...{ mkpart: tag, device, tag, start: `${end}MiB`, end: `${(end += size)}MiB` },
    ...(tag === "bios" && { type: "bios_grub" }),
  }));
  const mount = (tag, dirname) => ({ mount: tag, "mount-on": root, dirname });
  const parameters = ["net.ifnames=0", isWritable ? "rw" : "ro"];
  const ab = {
    ab: "spare",
    compatible: "pairs",
    version: "1",
    ...(isSealed && { "spare-hash": "spare-hash" }),
  };
  return [
    { mkimg: device, size: `${end + 1}M` },
    { mklabel: "gpt", device },
    ...partitions,
    ...when(isSealed, { mkfs: "vfat", partition: "esp", options: "-F 32" }),
    ...when(sizes.grub, { mkfs: "ext4", partition: "grub" }),
    { mkfs: isSealed ? "erofs" : "ext4", partition: root },
    { mkfs: "ext4", partition: "data" },
    ...when(
      hasVault,
      { cryptsetup: "container", name: "vault", password: "open sesame", "pbkdf-memory": "8M" },
      { mkfs: "ext4", partition: "vault" },
    ),
    ...systemSteps(choices.suite, choices.root === "read-only" ? "ro" : undefined),
    // A read-only system needs a /var. An update must renew its list of packages, so with slots it is an overlay.
    mount("data", isWritable || hasSlots ? "/data" : "/var"),
    ...when(sizes.grub, mount("grub", "/boot/grub")),
    ...when(hasVault, mount("vault", "/mnt/vault")),
    ...Object.entries(choices).flatMap(([name, value]) => [
      ...FEATURES[name][value].map((step) =>
        step.paths && hasSlots && !isWritable ? { ...step, paths: [...step.paths, "/var"] } : step,
      ),
      ...when(name === "updates" && hasSlots, ab),
    ]),
    ...(isSealed
      ? [
          { verity: root, hash: "hash" },
          {
            "systemd-boot": root,
            efi: "esp",
            console: "serial",
            uki: choices.suite === "trixie",
            "kernel-params": parameters,
          },
        ]
      : [{ grub: "bios", tag: root, console: "serial", "kernel-params": parameters }]),
  ];
}
