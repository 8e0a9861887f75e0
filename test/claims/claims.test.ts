import { execaSync } from "execa";
import { withAgent } from "../../src/boot/agent/files.js";
import { awaitedDevice } from "../../src/boot/diagnosis.js";
import { keysFor } from "../../src/boot/keyboard.js";
import { changerOf } from "../../src/claims/changes.js";
import { collectClaims } from "../../src/claims/collect.js";
import { cover, FEATURES, pairsIn, specOf } from "../slow/pairs.js";
import { diskSteps, expect, inImage, planText, sh, test } from "../support/index.js";

// test/slow/claims.test.ts boots the claims. These tests need no guest.

async function claimsOf(steps, options = {}) {
  const plan = await planText(JSON.stringify({ steps }), options);
  return { plan, claims: await collectClaims(plan, async (script) => sh(script)) };
}

const named = { system: "root", hostname: "first" };
const vim = { apt: "install", tag: "root", packages: "vim" };
const ssh = (action) => ({ services: "root", [action]: "ssh" });
const admin = { user: "admin", "empty-password": true };
const file = (path, contents = "") => ({ "create-file": path, contents });

test.for([
  ["host name", [named, inImage("echo second >/etc/hostname")], "chroot"],
  ["host name", [named, file("/etc/hostname")], "create-file"],
  ["host name", [named, { ...named, hostname: "second" }], "system"],
  [
    "host name",
    [{ "cloud-init": "root", "user-data": "#cloud-config\nhostname: a" }, named],
    "cloud-init",
  ],
  [
    "host name",
    [file("/set-up", "#!/bin/sh\nhostnamectl hostname a"), named, inImage("sh /set-up")],
    "chroot",
  ],
  ["host name", [inImage("echo second >/etc/hostname"), named], undefined],
  [
    "host name",
    [named, inImage("# /etc/hostname\necho /etc/hostname is set"), file("/etc/motd")],
    undefined,
  ],
  ["mounted", [{ fstab: "root" }, inImage("echo 'a /a nfs' >>/etc/fstab")], undefined],
  ["mounted", [{ fstab: "root" }, inImage("sed -i s/defaults/ro/ /etc/fstab")], "chroot"],
  ["mounted", [{ fstab: "root" }, file("/etc/fstab")], "create-file"],
  ["vim is", [vim, inImage("apt-get purge --yes vim")], "chroot"],
  ["vim is", [vim, inImage("apt-get purge --yes vim-doc\nvim --version")], undefined],
  ["enabled", [ssh("enable"), ssh("mask")], "services"],
  ["enabled", [ssh("enable"), inImage("systemctl disable ssh")], "chroot"],
  ["enabled", [ssh("enable"), ssh("enable"), inImage("systemctl disable cron")], undefined],
  ["password", [admin, inImage("passwd --lock admin")], "chroot"],
  ["password", [admin, inImage("passwd --lock root; chown admin /srv")], undefined],
])(
  "the claim about %s yields only to a step that means to change it: %#",
  async ([words, steps, changer]) => {
    const { plan, claims } = await claimsOf([...diskSteps(), ...steps]);
    const claim = claims.find(({ title }) => title.includes(words));
    expect(changerOf(claim, claims, plan.steps)?.name).toBe(changer);
  },
);

test("a package that a later step removes is claimed to be removed, and not installed", async () => {
  const { claims } = await claimsOf(
    [
      ...diskSteps(),
      { ...vim, packages: "vim less=590-2 ./own.deb" },
      { ...vim, apt: "purge" },
    ].toSpliced(5, 0, file("/own.deb")),
  );
  expect(claims.filter(({ by }) => by.name === "apt").map(({ title }) => title)).toEqual([
    "less is installed",
    "vim is removed",
  ]);
});

test("the generated specs plan, and hold every pair of choices that can go together", async () => {
  const specs = cover();
  const covered = new Set(specs.flatMap(pairsIn));
  const choices = Object.entries(FEATURES).flatMap(([name, all]) =>
    Object.keys(all).map((value) => [name, value]),
  );
  const all = choices.flatMap((one, at) =>
    choices.slice(at).flatMap((other) => pairsIn(Object.fromEntries([one, other]))),
  );
  expect(all.filter((pair) => !covered.has(pair))).toEqual([
    "suite=bookworm updates=ab",
    "backend=loop vault=luks",
    "vault=luks updates=ab",
    "persist=none updates=ab",
  ]);
  for (const spec of specs) {
    const { claims } = await claimsOf(specOf(spec), { rootfsTarball: "root.tar" });
    expect(claims.length).toBeGreaterThan(8);
  }
});

test("the archive after an initramfs is one that cpio reads, and its script writes the agent", ({
  box,
  needs,
}) => {
  needs("busybox");
  const whole = withAgent(Buffer.from("odd"));
  execaSync("busybox", ["cpio", "-id"], { input: whole.subarray(4), cwd: box.directory });
  sh("sed -E 's#(-p |>)/run/#\\1run/#g' conf/param.conf | sh -e", box.directory);
  expect(sh("cat run/vmdb2-ts/agent", box.directory)).toBe(sh("cat src/boot/agent/agent.sh"));
});

test.for([
  ["[ ***  ] Job dev-mapper-root.device/start running (31s / no limit)", "dev-mapper-root.device"],
  ["Starting dracut-initqueue.service...", "the root, which dracut does not find"],
  ["Starting dracut-initqueue.service...\nFinished dracut-initqueue.service", undefined],
  [
    "[*     ] A start job is running for /dev/disk/by-uuid/1a (1min 2s / no limit)",
    "/dev/disk/by-uuid/1a",
  ],
  ["[ ***  ] Job dev-sdb.device/start running (31s / 1min 30s)", undefined],
  ["[ ***  ] Job cloud-final.service/start running (31s / no limit)", undefined],
])("an endless wait for a device is told from other waits: %s", ([text, device]) => {
  expect(awaitedDevice({ text })).toEqual(device);
});

test("a passphrase becomes the keys of a US keyboard", () => {
  expect(keysFor("aZ 1!")).toEqual(["a", "shift-z", "spc", "1", "shift-1"]);
  expect(keysFor("é")).toBeUndefined();
});

test.for([
  [["--junit=a.xml", "-o", "a.img", "test.vmdb"], "go with --boot-test"],
  [["--boot-test", "--junit=test.vmdb", "-o", "a.img", "test.vmdb"], "--junit names the spec"],
  [["boot", "--waive=a", "a.img"], "go with --spec"],
  [["boot", "--spec=test.vmdb", "--run=true", "a.img"], "does not go with"],
  [["boot", "--append=a", "--firmware=bios", "a.img"], "cannot pass through a boot loader"],
  [["boot", "--firmware=bios", "--keep=a.img", "a.img"], "a.img exists"],
  [["boot", "--firmware=bios", "--disk-size=1K", "a.img"], "does not fit a disk"],
])("%j is refused", async ([args, message], { box, needs }) => {
  needs("qemu-system-x86_64", "qemu-img");
  box.spec(diskSteps());
  box.write("a.img", Buffer.alloc(2 ** 20));
  expect(await box.run(args)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining(message),
  });
});
