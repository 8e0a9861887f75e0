import { readFileSync } from "node:fs";
import { CACHE } from "./support.js";
import { buildTest, diskSteps, expect, inImage, partitionSteps, sh } from "../support/index.js";
import { inPartition } from "../support/disks.js";

const PASSWORD = "zq1xk-correct-horse";

buildTest(
  "a minimal read-only system gets what its network needs, reproducibly, and caches no password",
  async ({ box }) => {
    const steps = [
      ...partitionSteps("gpt", ["root", "data"], [1, 700, 750]),
      { mkfs: "ext4", partition: "root" },
      { mkfs: "ext4", partition: "data" },
      { mount: "root", options: "ro" },
      { mount: "data", "mount-on": "root", dirname: "/data" },
      { network: "root", wifi: "wl*", ssid: "Home", password: PASSWORD, country: "FI" },
      { debootstrap: "bookworm", target: "root", variant: "minbase" },
      { apt: "install", tag: "root", packages: "systemd", recommends: false },
      { services: "root", mask: "fstrim.timer" },
      { services: "root", unmask: "fstrim.timer", "default-target": "rescue" },
      { persist: "data", paths: ["/etc", "/etc/apt", "/srv/app"] },
      { fstab: "root" },
      {
        ...inImage(
          "systemctl is-enabled fstrim.timer >/seen || true; systemctl get-default >>/seen",
        ),
        cache: true,
      },
    ];
    const build = async () => {
      const { stdout } = await box.build(steps, ["--backend=staged", "--verbose"], {
        env: { SOURCE_DATE_EPOCH: "1700000000" },
      });
      expect(stdout).not.toContain(PASSWORD);
      return sh("sha256sum test.img", box.directory);
    };
    expect(await build()).toBe(await build());
    const report = `cat seen usr/lib/persist/paths; stat -c %a etc/wpa_supplicant/network-01.conf; readlink etc/resolv.conf
    chroot . systemctl is-enabled systemd-networkd; ls sbin/init sbin/wpa_supplicant`;
    expect(inPartition(box, 1, report).split("\n")).toEqual([
      ...["enabled", "rescue.target", "/data", "/etc", "/srv/app", "600"],
      ...[
        expect.stringContaining("stub-resolv.conf"),
        "enabled",
        "sbin/init",
        "sbin/wpa_supplicant",
      ],
    ]);
    const hex = Buffer.from(PASSWORD).toString("hex");
    const search = `for entry in cache/vmdb2-ts/v1/*.step; do
      tail -c +$((163 + $(head -c 26 $entry | cut -d' ' -f3 | sed 's/^0*//'))) $entry | zstd -dcf
    done | grep -ao -e ${PASSWORD} -e ${hex} -e 'Package: wpasupplicant' | sort -u`;
    expect(sh(search, box.directory)).toBe("Package: wpasupplicant");
  },
);

buildTest.for(["bookworm", "trixie"])(
  "the cloud-init of %s is asked about the user-data",
  async (suite, { box }) => {
    const steps = (text) => [
      ...diskSteps({ size: "2G" }),
      { debootstrap: suite, target: "root", variant: "minbase" },
      {
        "cloud-init": "root",
        "user-data": box.write("user-data", `\uFEFF#cloud-config\r\n${text}`),
      },
    ];
    const flags = [`--cache-dir=${CACHE}`, "--log=log"];
    expect((await box.build(steps("hostname: a"), flags)).stderr).toBe("");
    expect(box.image().list("/var/lib/cloud")).toEqual(["seed"]);
    expect(box.image().list("/var/log")).not.toContain("cloud-init.log");
    expect(box.image().list("/run")).not.toContain("cloud-init");
    const { stderr } = await box.build(steps("ssh_authorized_keys: confidential"), flags);
    expect(stderr).toContain("does not accept these keys of the user-data: ssh_authorized_keys\n");
    expect(readFileSync(box.path("log"), "utf8")).not.toContain("confidential");
  },
);
