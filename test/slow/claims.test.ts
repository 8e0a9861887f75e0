import { once } from "node:events";
import { createServer } from "node:net";
import { existsSync, readFileSync } from "node:fs";
import { buildTest, expect, partitionSteps, sh, tableOf } from "../support/index.js";
import { FEATURES, systemSteps } from "./pairs.js";
import { CACHE, tarball } from "./support.js";

// One image has a claim of each kind. Boots are slow, so it is damaged in many respects at once,
// and exactly the claims about those must fail.

const root = "root";
const base = (...more) => [{ mkfs: "ext4", partition: root }, ...systemSteps("trixie"), ...more];
const BUILD = [
  "--install-deps",
  `--cache-dir=${CACHE}`,
  `--rootfs-tarball=${tarball("pairs-trixie")}`,
];
const [{ "ssh-keys": key }] = FEATURES.user.key;
const [, { "password-hash": hash }] = FEATURES.user.password;

const RICH = [
  ...partitionSteps(
    "gpt",
    ["bios", root, "swap", "container", "logs", "data"],
    [1, 3, 1400, 1416, 1464, 1496, 1600],
  ),
  { set_part_flag: "{{ output }}", tag: "bios", flag: "bios_grub" },
  { cryptsetup: "container", name: "vault", password: "open sesame", "pbkdf-memory": "8M" },
  ...["logs", "data"].map((partition) => ({ mkfs: "ext4", partition })),
  { mkfs: "swap", partition: "swap" },
  ...base(
    { mount: "logs", "mount-on": root, dirname: "/mnt/logs", options: "noexec" },
    { mount: "data", "mount-on": root, dirname: "/data" },
    {
      apt: "install",
      tag: root,
      packages: ["hello", "ifupdown", "cryptsetup-bin"],
      recommends: false,
    },
    { apt: "hold", tag: root, packages: ["sudo"] },
    { "create-file": "/usr/local/games/own", contents: "own" },
    ...FEATURES.system.all,
    { user: "admin", "ssh-keys": key, sudo: true, groups: ["adm"] },
    { user: "guest", "password-hash": hash },
    { user: "kiosk", "empty-password": true },
    ...FEATURES.services.all,
    ...FEATURES.network.fixed,
    ...FEATURES["cloud-init"].yes,
    { persist: "data", paths: ["/home", "/srv"] },
    { "resize-rootfs": "data" },
    { fstab: root, tmpfs: { "/var/cache/own": "" }, bind: { "/opt": "/data/opt" } },
    { generalize: root },
    { grub: "bios", tag: root, console: "serial" },
  ),
];

/** Each damage, as a script that starts in the root, and the claims that must notice it. */
const DAMAGE = [
  ["echo 'deb broken' >etc/apt/sources.list.d/broken.list", "apt can read its sources"],
  ["sed -i '/mnt.logs/s/noexec/defaults/' etc/fstab", '"logs" is mounted at /mnt/logs'],
  ["chroot . dpkg --purge hello", "hello, ifupdown, cryptsetup-bin are installed"],
  ["echo sudo install | chroot . dpkg --set-selections", "sudo is held"],
  [
    "echo 'tmpfs /usr/local/games tmpfs defaults' >>etc/fstab",
    "no mount hides /usr/local/games/own",
  ],
  ["echo other >etc/hostname", "the host name is"],
  ["ln -sf /usr/share/zoneinfo/Asia/Seoul etc/localtime", "the time zone is"],
  ["echo LANG=C.UTF-8 >etc/locale.conf", "the locale is"],
  ["sed -i '/^adm:/s/admin//' etc/group", '"admin" has an account'],
  ["chmod 666 home/admin/.ssh/authorized_keys", '"admin" can log in by SSH'],
  ["chown 1 etc/sudoers.d/admin", '"admin" can use sudo'],
  ["chroot . chage --expiredate 2 guest", '"guest" has the given password'],
  ["sed -i 's/ nullok//' etc/pam.d/common-auth", '"kiosk" can log in without a password'],
  ["chroot . systemctl disable fstrim.timer", "fstrim.timer is enabled"],
  ["chroot . systemctl enable apt-daily.timer", "apt-daily.timer is disabled"],
  ["chroot . systemctl unmask dpkg-db-backup.timer", "dpkg-db-backup.timer is masked"],
  ["chroot . systemctl set-default graphical.target", "the system boots into"],
  ["sed -i s/192.0.2.10/192.0.2.11/ etc/systemd/network/*.network", "eth1 has 192.0.2.10/24"],
  [
    "printf 'auto eth0\\niface eth0 inet manual\\n' >etc/network/interfaces",
    "e* has exactly one manager",
  ],
  ["touch etc/cloud/cloud-init.disabled", "cloud-init ends without an error"],
  ["sed -i /^.srv/d usr/lib/persist/paths", "a change to /srv survives"],
  ["echo 'R! /home/.boot-test' >etc/tmpfiles.d/own.conf", "a change to /home survives"],
  [
    "echo 'printf %032x 1 >/run/id; mount --no-mtab --bind /run/id /etc/machine-id' >>usr/lib/persist/mount",
    "the machine's identity survives",
    "two copies differ",
  ],
  ["sed -i 's/resize2fs .*;;/true ;;/' usr/local/sbin/resize-rootfs", '"data" fills a larger disk'],
  ["sed -i /cache.own/d etc/fstab", "/var/cache/own is in memory"],
  ["sed -i /bind/d etc/fstab", "/opt shows /data/opt"],
  ["sed -i /swap/d etc/fstab", 'the system swaps to "swap"'],
  ["sed -i 's/ consoleblank=0//' boot/grub/grub.cfg", "GRUB starts the kernel"],
  [
    "printf '[Service]\\nExecStart=sh -c \"echo no luck; sleep 1; false\"\\n' >etc/systemd/system/own.service; ln -s ../own.service etc/systemd/system/multi-user.target.wants",
    "own.service does not fail",
  ],
];

/** Runs a script in a partition of test.img. */
function damage(box, number, script) {
  const { start, size } = tableOf(box.path("test.img")).partitions[number - 1];
  box.write(
    "damage.sh",
    `mkdir -p m; mount -o loop,offset=${start * 512},sizelimit=${size * 512} test.img m; cd m\n${script}`,
  );
  sh("unshare --mount sh -e damage.sh", box.directory);
}

async function failedClaims(box, spec, ...flags) {
  const { status, stdout } = await box.run([
    "boot",
    "--json",
    "--spec",
    spec,
    ...flags,
    "test.img",
  ]);
  const events = stdout.split("\n").map((line) => JSON.parse(line));
  expect([status, events.at(-1)]).toMatchObject([1, { type: "result", ok: false }]);
  return events.filter(({ type, verdict }) => type === "claim" && verdict === "failed");
}

buildTest("a good image passes, and each damage fails its own claim", async ({ box }) => {
  const { stdout } = await box.build(RICH, [
    ...BUILD,
    "--backend=staged",
    "--boot-test",
    "--junit=good.xml",
  ]);
  expect(stdout).toMatch(/claims: \d\d passed, 0 failed, 0 not checked/);
  expect(readFileSync(box.path("good.xml"), "utf8")).toContain('failures="0"');

  damage(box, 2, DAMAGE.map(([script]) => script).join("\n"));
  const { start, size } = tableOf(box.path("test.img")).partitions[3];
  sh(
    `dd if=test.img of=luks skip=${start} count=${size} status=none; printf other >new
    printf 'open sesame' | cryptsetup luksChangeKey --pbkdf pbkdf2 --pbkdf-force-iterations 1000 --key-file - luks new
    dd if=luks of=test.img seek=${start} conv=notrunc status=none`,
    box.directory,
  );
  const before = sh("sha256sum test.img", box.directory);
  const failed = await failedClaims(box, "test.vmdb", "--junit=bad.xml");
  const wanted = ['"vault" opens', ...DAMAGE.flatMap(([, ...titles]) => titles)];
  const titles = failed.map(
    ({ title }) => wanted.find((start) => title.startsWith(start)) ?? title,
  );
  expect([...new Set(titles)].sort()).toEqual(wanted.sort());
  expect(failed.find(({ title }) => title.startsWith("own.service")).found).toContain("no luck");
  expect(readFileSync(box.path("bad.xml"), "utf8")).toContain(`failures="${failed.length}"`);
  expect(sh("sha256sum test.img", box.directory)).toBe(before);
});

buildTest(
  "RAUC's claim fails without the spare slot, while that of a growing ext2 holds",
  async ({ box }) => {
    const ab = { ab: "spare", compatible: "own", version: "1" };
    const steps = [
      ...partitionSteps("msdos", [root, "spare", "grub", "data"], [1, 1000, 2000, 2032, 2100]),
      ...["grub", "data"].map((partition) => ({ mkfs: "ext2", partition })),
      ...base({ mount: "grub", "mount-on": root, dirname: "/boot/grub" }),
      { mount: "data", "mount-on": root, dirname: "/data" },
      ...[
        { persist: "data" },
        ab,
        { "resize-rootfs": "data" },
        { fstab: root },
        { grub: "bios", tag: root },
      ],
    ];
    await box.build(steps, BUILD);
    damage(box, 1, "sed -i '/slot.rootfs.1/,$d' etc/rauc/system.conf");
    expect((await failedClaims(box, "test.vmdb")).map(({ step }) => step.name)).toEqual(["ab"]);
  },
);

const PLUGIN = `import { defineStep, key } from "vmdb2-ts";
export default defineStep({
  name: "greet", summary: "Greets.", keys: { greet: key.text() }, effects: () => [], run() {},
  claims: ({ greet }) => [
    { title: "it greets", probe: ["echo", greet], expect: "hello there" },
    { title: "it parts", probe: "echo hello", expect: "bye" },
    { title: "it flies", unchecked: "qemu has no wings" },
    { title: "it is alone", probe: ["bash", "-c", "! timeout 5 bash -c ': </dev/tcp/10.0.2.2/'$0", process.env.PORT] },
  ],
});`;

buildTest(
  "a plugin's claim keeps the name from an image, which has no console and no login",
  async ({ box }) => {
    box.write("greet.ts", PLUGIN);
    const server = createServer((socket) => socket.destroy())
      .listen(0, "127.0.0.1")
      .unref();
    await once(server, "listening");
    const steps = [
      ...partitionSteps("msdos", [root, "container"], [1, 1400, 1448]),
      { cryptsetup: "container", name: "vault", password: "Open: sesame!", "pbkdf-memory": "8M" },
      { mkfs: "ext4", partition: "vault" },
      ...base(
        { mount: "vault", "mount-on": root, dirname: "/srv" },
        { system: root, hostname: "first" },
      ),
      { chroot: root, shell: "echo second >/etc/hostname" },
      { greet: "hello there" },
      ...FEATURES.network.dhcp,
      { fstab: root },
      { grub: "bios", tag: root },
    ];
    const flags = [...BUILD, "--backend=staged", "--plugin=greet.ts", "--boot-test"];
    const env = { PORT: String(server.address().port) };
    const { status, stdout, stderr } = await box.attempt(steps, flags, { env });
    expect([status, existsSync(box.path("test.img"))]).toEqual([1, false]);
    expect(stdout).toMatch(/ok +test.vmdb:6: step 5 \(cryptsetup\)/);
    expect(stdout).toMatch(
      /not checked .*host name is first, since step 15 \(chroot\) changes that/,
    );
    expect(
      stdout.match(/^ {2}\S.*\(greet\).*/gm).map((line) => line.trim().replace(/ +/g, " ")),
    ).toEqual([
      "ok test.vmdb:17: step 16 (greet): it greets",
      "FAILED test.vmdb:17: step 16 (greet): it parts",
      "not checked test.vmdb:17: step 16 (greet): it flies, since qemu has no wings",
      "ok test.vmdb:17: step 16 (greet): it is alone",
    ]);
    expect(stdout).toContain(", 1 failed,");
    expect(stderr).toMatch(/\(greet\): .* it parts\n +> expected: bye\n +> found: hello$/);
  },
);

const PLAIN = [
  ...partitionSteps("msdos", [root, "data"], [1, 1400, 1432]),
  { mkfs: "ext4", partition: "data" },
  ...base(
    { mount: "data", "mount-on": root, dirname: "/srv" },
    { fstab: root },
    { grub: "bios", tag: root, console: "serial" },
  ),
];

buildTest("emergency mode names the mount, with root locked", async ({ box }) => {
  await box.build(PLAIN, BUILD);
  damage(box, 1, "sed -i '/srv/s/defaults/nonsense/' etc/fstab");
  const failed = await failedClaims(box, "test.vmdb");
  expect(failed.map(({ step, found }) => [step.name, found.split("\n")[0]])).toEqual([
    ["debootstrap", "the image did not boot, because of srv.mount"],
    ["mount", "/srv is part of the mount at /"],
  ]);
  const { status, stderr } = await box.run(["boot", "--run", "true", "test.img"]);
  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/because of srv.mount[^]*srv.mount: .*(nonsense|bad option)/),
  ]);
});

buildTest("boot takes another machine, and keeps what the guest wrote", async ({ box }) => {
  await box.build([...PLAIN, { user: root, "empty-password": true }], BUILD);
  box.write("more.img", Buffer.alloc(2 ** 20));
  const { status, stdout, stderr } = await box.run([
    ...[
      "boot",
      "--no-network",
      "--disk-size=2G",
      "--disk=more.img",
      "--disk=3M",
      "--append=own=1",
      "--keep=kept.img",
    ],
    ...[
      "--run",
      "ls /sys/class/net; cat /sys/block/vd?/size; grep -o 'ifnames=0\\|own=1' /proc/cmdline; echo kept >/mark",
    ],
    "test.img",
  ]);
  expect([status, stdout.split("\n")], stderr).toEqual([
    0,
    ["lo", "4194304", "2048", "6144", "ifnames=0", "own=1"],
  ]);
  expect(box.image("kept.img").read("/mark")).toBe("kept\n");
  expect(box.image().list("/")).not.toContain("mark");
});
