import { readdirSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import { expect, inImage, partitionSteps, sh, treeOf, THOROUGH } from "../support/index.js";

const install = (...packages) => ({ apt: "install", tag: "root", packages });
const said = ({ stdout }) => stdout.match(/(?<=apt-get install: ).*/g);

debianTest(
  "a new version, package list, src file or script effect each reach the image",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const postinst = "cat /etc/copied /etc/scripted >/usr/share/seen";
    repository.add("one", "1", { postinst });
    repository.add("two");
    const build = async (script, ...packages) => {
      const steps = [
        ...debian.steps,
        repository.step,
        { "copy-file": "/etc/copied", src: "src" },
        inImage(script),
        install(...packages),
      ];
      const [why] = said(await box.build(steps, debian.flags));
      return [
        why,
        ...["one", "two", "seen"].map((name) => box.image().read(`/usr/share/${name}`)?.trim()),
      ];
    };
    const miss = "not in the cache: ";
    box.write("src", "a");
    expect(await build("echo x >/etc/scripted; echo 1 >/etc/unread", "one")).toEqual([
      `${miss}no earlier result of it is stored`,
      "1",
      undefined,
      "ax",
    ]);
    expect(await build("echo x | tee /etc/scripted; echo 2 >/etc/unread", "one")).toEqual([
      "from the cache",
      "1",
      undefined,
      "ax",
    ]);
    expect(box.image().read("/etc/unread")).toBe("2\n");

    const script = "echo y >/etc/scripted; echo 2 >/etc/unread";
    expect(await build(script, "one")).toEqual([
      `${miss}/etc/scripted changed`,
      "1",
      undefined,
      "ay",
    ]);
    box.write("src", "b");
    expect(await build(script, "one")).toEqual([
      `${miss}/etc/copied changed`,
      "1",
      undefined,
      "by",
    ]);
    expect(await build(script, "one", "two")).toEqual([
      `${miss}the package list changed`,
      "1",
      "1",
      "by",
    ]);
    expect(repository.requests.filter((url) => url.endsWith("one_1_all.deb"))).toHaveLength(1);
    repository.add("one", "2", { postinst });
    expect(await build(script, "one", "two")).toEqual([
      `${miss}what apt chooses to install changed`,
      "2",
      "1",
      "by",
    ]);
  },
);

debianTest(
  "cached and cold builds give the same tree, but for each machine's own id",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one", "1", {
      postinst: `rm -r /usr/share/doc/apt /etc/debian_version; mv /usr/share/perl5 /opt; ln /opt/perl5/Debconf/Db.pm /linked
      ln -s /opt /usr/share/doc/apt; chown 5:6 /etc/host.conf; od -An -N16 -tx1 /dev/urandom | tr -d ' ' >/etc/machine-id`,
    });
    const steps = [...debian.steps, repository.step, install("one")];
    const build = async (...flags) => [
      said(await box.build(steps, [...debian.flags, ...flags])),
      treeOf(box, "test.img"),
    ];
    const [, cold] = await build("--no-cache");
    expect(readdirSync(box.directory)).not.toContain("cache");
    const [[, first], [why, cached]] = [await build(), await build()];
    expect(why).toEqual(["from the cache"]);
    expect(
      cached.differences(cold).filter((path) => !/^\/var\/(log|cache\/apt)\//.test(path)),
    ).toEqual(["/etc/machine-id"]);
    expect(cached.differences(first)).toEqual(["/etc/machine-id"]);
    expect(box.image().read("/etc/machine-id")).toMatch(/^[\da-f]{32}\n$/);
  },
);

debianTest(
  "--apt-option reaches the implicit update and a script's apt, and does not stay",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one");
    sh("sed -i '1a Valid-Until: Sat, 01 Jan 2000 00:00:00 UTC' Release", repository.directory);
    const steps = [...debian.steps, repository.step, install("one"), inImage("apt-get update")];
    expect((await box.attempt(steps, debian.flags)).stderr).toContain("is expired");
    await box.build(steps, [...debian.flags, "--apt-option", "Acquire::Check-Valid-Until=false"]);
    expect(box.image().list("/etc/apt/apt.conf.d").join()).not.toContain("vmdb2");
  },
);

debianTest(
  "a package can see the EFI system partition, so layouts with and without one share no install",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one", "1", { postinst: "ls /boot >/seen" });
    const uefi = [
      ...partitionSteps("gpt", ["root", "esp"], [1, 1000, 1040]),
      { mkfs: "ext4", partition: "root" },
      { mkfs: "vfat", partition: "esp" },
      { mount: "root" },
      { "unpack-rootfs": "root" },
      { mount: "esp", "mount-on": "root", dirname: "/boot/efi" },
    ];
    const build = async (start) =>
      said(await box.build([...start, repository.step, install("one")], debian.flags));
    await build(uefi);
    expect(box.image().read("/seen")).toBe("efi\n");
    expect(await build(debian.steps)).toEqual([
      "not in the cache: the EFI system partition changed",
    ]);
    expect(box.image().read("/seen")).toBe("");
  },
);
