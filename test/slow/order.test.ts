// Steps whose order the manual leaves free must give one system in every order.
import { existsSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { debianTest } from "../support/debian.js";
import { expect, partitionSteps } from "../support/index.js";
import { CACHE } from "./support.js";

const TARBALL = "/var/tmp/vmdb2-ts-slow-order.tar.zst";
const KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAILTCMEQOLnAT/JhKoEhIWH1daIc3ceqM/tQwsh4NykNY one";
const install = (packages) => ({ apt: "install", tag: "root", packages, recommends: false });
const DISK = [
  ...partitionSteps("gpt", ["log", "tmp", "root"], [1, 33, 49, 900]),
  ...["log", "tmp", "root"].map((partition) => ({ mkfs: "ext4", partition })),
  { mount: "root" },
  { "unpack-rootfs": "root" },
];
/** What the steps would install is there already, since they take most of the time. */
const BASE = [
  { debootstrap: "trixie", target: "root", variant: "minbase" },
  install(
    "systemd-sysv udev sudo adduser locales console-setup fdisk e2fsprogs openssh-client procps ucf",
  ),
  { "cache-rootfs": "root" },
];

/** The manual fixes the order within each of these chains, and leaves all else free. */
const chainsFor = (repository) => [
  [
    install("openssh-server"),
    { services: "root", disable: "ssh", enable: "ssh.socket", mask: "fstrim.timer" },
  ],
  [
    {
      "create-file": "/etc/apt/sources.list.d/own.list",
      contents: `deb [trusted=yes] ${repository.url} ./`,
    },
    install("sensor"),
  ],
  [
    { "create-file": "/home/alice/.config/app.conf", contents: "x" },
    { user: "alice", uid: 1000, groups: ["sensors"], sudo: true, "ssh-keys": KEY },
  ],
  [{ user: "bob", uid: 1001, sudo: true }],
  [
    {
      user: "bob",
      uid: 1001,
      "password-hash":
        "$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d3R44JDm5Rj/j/XWR5E33QPd0YmHXoDHOIDR6kL5D3JcQcz0O8FHE00",
    },
  ],
  [{ system: "root", hostname: "kiosk", timezone: "Asia/Tokyo", locale: "C.UTF-8", keymap: "ru" }],
  [
    { mount: "log", "mount-on": "root", dirname: "/var/log" },
    { mount: "tmp", "mount-on": "root", dirname: "/var/tmp" },
    { fstab: "root", by: "label" },
  ],
  [{ generalize: "root" }],
  [{ "resize-rootfs": "root" }],
  [{ slim: "root" }],
];

/** Runs after all that a step does at the end, and lists the system with names in place of numbers. */
const DESCRIBE = String.raw`import { writeFile } from "node:fs/promises";
import { defineStep, key } from "vmdb2-ts";
const script = ${"`"}cd /; find . \\( -path ./proc -o -path ./dev -o -path ./sys -o -path ./run \\) -prune -o -printf '%p %y %m %u %g %l\\n'
  find etc home usr/local -type f ! -regex 'etc/g?\\(passwd\\|group\\|shadow\\|sub.id\\)-?' -exec md5sum {} +
  cut -d: -f1,4 etc/group; cut -d: -f1,2 etc/shadow; cut -d: -f1,6,7 etc/passwd; dpkg-query --show
  grep XKBLAYOUT etc/default/keyboard; cat etc/sudoers.d/bob${"`"};
export default defineStep({ name: "describe", summary: "List.", keys: { describe: key.name() }, effects: () => [],
  run: ({ describe }, { state, afterSealing }) => afterSealing(async () =>
    writeFile(describe, (await state.root().run(["sh", "-c", script], { capture: true })).stdout)) });`;

/** Merges the chains, taking the next step from the chain that each pick names. */
function interleave(chains, picks) {
  const left = chains.map((chain) => [...chain]);
  return picks.flatMap((pick) => {
    const open = left.filter((chain) => chain.length > 0);
    return open.length > 0 ? [open[pick % open.length].shift()] : [];
  });
}

debianTest(
  "every order of the system's steps gives the same system",
  async ({ box, repository }) => {
    const flags = ["--backend=staged", `--cache-dir=${CACHE}`, `--rootfs-tarball=${TARBALL}`];
    const disk = DISK.map((step) => ("mkfs" in step ? { ...step, label: step.partition } : step));
    if (!existsSync(TARBALL)) await box.build([...disk, ...BASE], flags);
    repository.add("sensor", "1", { postinst: "addgroup --system sensors; touch /var/log/sensor" });
    const chains = chainsFor(repository);
    const plugin = box.write("describe.mjs", DESCRIBE);
    const describe = async (steps) => {
      const { stderr } = await box.build(
        [...disk, ...steps, { describe: "seen" }],
        [...flags, `--plugin=${plugin}`],
      );
      expect(stderr.match(/warning: (?!.*only this host).*/g)).toBeNull();
      const lines = readFileSync(box.path("seen"), "utf8").split("\n");
      // After slim, dpkg still makes a package's directories for documentation, and leaves them empty.
      return lines.filter((line) => !/^\.\/usr\/share\/doc\/\S+ d /.test(line));
    };

    const first = await describe(chains.flat());
    expect(first).toEqual(
      expect.arrayContaining([
        'XKBLAYOUT="us,ru"',
        '"bob" ALL=(ALL:ALL) ALL',
        "./var/tmp d 1777 root root ",
      ]),
    );
    expect(first.filter((line) => /ssh_host_.*_key/.test(line))).toEqual([]);
    const picks = fc.array(fc.nat(99), {
      minLength: chains.flat().length,
      maxLength: chains.flat().length,
    });
    const orders = fc
      .sample(picks, { numRuns: 2, unbiased: true })
      .map((one) => interleave(chains, one));
    for (const steps of [chains.toReversed().flat(), ...orders]) {
      const lines = await describe(steps);
      const [here, there] = [new Set(lines), new Set(first)];
      const odd = [...lines, ...first].filter((line) => here.has(line) !== there.has(line));
      expect(odd, steps.map((step) => Object.entries(step)[0].join(" ")).join(", ")).toEqual([]);
    }
  },
);
