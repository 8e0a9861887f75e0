import { buildTest, expect } from "../support/index.js";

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
