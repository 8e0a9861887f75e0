import { debianTest } from "../support/debian.js";
import { expect, inImage, sh, THOROUGH } from "../support/index.js";

const FUNCTIONS = "/usr/share/initramfs-tools/hook-functions";
const install = (...packages) => ({ apt: "install", tag: "root", packages });

/** Publishes a new version of mkinitramfs's functions, and a package that notes all that it sees. */
function publish(repository) {
  const line = '\t{ modprobe --show-depends "$@"; } |\n';
  repository.add("tools", "1", { files: { [FUNCTIONS]: `# 1\n${line}` } });
  sh("mv tools_1_all.deb ..", repository.directory);
  repository.add("tools", "2", { files: { [FUNCTIONS]: `# 2\n${line}` } });
  repository.add("spy", "1", {
    postinst: `{ cat ${FUNCTIONS}; echo $PATH; ls -A / /run
      for name in update-initramfs run-parts efibootmgr dpkg-deb; do command -v $name || true; done; } >/seen`,
  });
  return [
    repository.step,
    { apt: "install", tag: "root", debs: ["tools_1_all.deb"] },
    install("tools", "spy"),
    inImage(`cat ${FUNCTIONS} >/after; ls -A / >>/after`),
  ];
}

async function seenWith(box, steps, flags) {
  await box.build(steps, [...flags, "--no-cache"]);
  return ["/seen", "/after"].map((path) => box.image().read(path));
}

debianTest(
  "only Debian's own packages get the faster functions, and only while they are configured",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const steps = [...debian.steps, ...publish(repository)];
    const plain = await seenWith(box, steps, [...debian.flags, "--no-shortcuts"]);
    expect(plain[0]).toMatch(/^# 2\n.* \|\n[^]*\/usr\/bin\/run-parts/);
    expect(await seenWith(box, steps, debian.flags)).toEqual(plain);

    sh("sed -i '1i Origin: Debian' Release", repository.directory);
    const [seen, after] = await seenWith(box, steps, debian.flags);
    expect(seen).toMatch(/^# 2\n.*\| awk /);
    expect(after).toBe(plain[1]);
    expect(await seenWith(box, steps, [...debian.flags, "--no-shortcuts"])).toEqual(plain);
  },
);

debianTest(
  "systemd-boot's script finds an efibootmgr that does nothing, if the image has one",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("efibootmgr", "1", { postinst: "ln -s false /usr/bin/efibootmgr" });
    repository.add("systemd-boot", "1", { postinst: "efibootmgr --create" });
    const steps = [
      ...debian.steps,
      repository.step,
      install("efibootmgr"),
      install("systemd-boot"),
    ];
    await box.build(steps, [...debian.flags, "--no-cache"]);
    expect(box.image().list("/usr/sbin")).not.toContain("efibootmgr");
  },
);
