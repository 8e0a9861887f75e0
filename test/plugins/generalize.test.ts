import { buildTest, diskSteps, expect, onHost, THOROUGH } from "../support/index.js";

buildTest("ids and host keys go, and a unit takes their place", async ({ box }) => {
  const files = [
    "/etc/machine-id",
    "/var/lib/dbus/machine-id",
    "/etc/ssh/ssh_host_rsa_key",
    "/etc/ssh/ssh_host_rsa_key.pub",
    "/etc/ssh/sshd_config",
  ];
  const image = await box.steps([
    ...files.map((path) => ({ "create-file": path, contents: "old" })),
    { generalize: "root" },
  ]);
  expect([image.read(files[0]), image.stat(files[1]).target, image.list("/etc/ssh")]).toEqual([
    "",
    "/etc/machine-id",
    ["sshd_config"],
  ]);
  expect(image.list("/etc/systemd/system/ssh.service.wants")).toEqual(["ssh-host-keys.service"]);
});

const SYSTEM =
  "cd $ROOT; mkdir -p etc/ssh usr/sbin usr/bin lib/systemd; touch usr/sbin/sshd usr/bin/ssh-keygen";
const KEY = "/etc/ssh/ssh_host_rsa_key";
/** Stands for a package: it makes a key without naming it. */
const INSTALL = `${SYSTEM} lib/systemd/systemd; n=host; echo made >etc/ssh/ssh_\${n}_rsa_key`;

buildTest(
  "a key that a later package makes goes too, and one that the spec writes stays",
  async ({ box }) => {
    const cleared = await box.steps([{ generalize: "root" }, onHost(INSTALL)]);
    expect([cleared.list("/etc/ssh"), cleared.list("/usr/local/sbin")]).toEqual([
      [],
      ["ssh-host-keys"],
    ]);
    const kept = await box.steps([{ generalize: "root" }, { "create-file": KEY, contents: "own" }]);
    expect(kept.read(KEY)).toBe("own");
  },
);

buildTest(
  "on a root that a later fstab makes read-only, the keys' names lead to /var",
  async ({ box }) => {
    const fstab = { "create-file": "/etc/fstab", contents: "/dev/sda1 / ext4 noatime,ro 0 1" };
    const { stderr } = await box.build([
      ...diskSteps(),
      onHost(INSTALL),
      { generalize: "root" },
      fstab,
    ]);
    expect(box.image().stat(KEY).target).toBe(`/var/lib/ssh${KEY}`);
    expect(stderr).toContain("host keys will be new at each boot");
  },
);

buildTest("a system with no init is warned of", async ({ box }) => {
  const { stderr } = await box.build([...diskSteps(), onHost(SYSTEM), { generalize: "root" }]);
  expect(stderr).toMatch(/warning: step 7 \(generalize\).*nothing will run ssh-host-keys/);
});

buildTest("a step that another flag skips clears nothing at the end", THOROUGH, async ({ box }) => {
  const plugin = box.write(
    "flag.mjs",
    `import { defineStep, key } from "vmdb2-ts";
    export default defineStep({ name: "flag", summary: "Set.", keys: { flag: key.name() }, sets: ["own"],
      run: (_, { state }) => void state.flags.add("own") });`,
  );
  const steps = [onHost(INSTALL), { flag: "own" }, { generalize: "root", unless: "own" }];
  expect((await box.steps(steps, [`--plugin=${plugin}`])).read(KEY)).toBe("made\n");
});
