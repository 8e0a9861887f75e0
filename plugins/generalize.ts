import { defineStep, key } from "vmdb2-ts";

const SERVICE = "ssh-host-keys.service";

const UNIT = `[Unit]
Description=Make this machine's SSH host keys
ConditionFileIsExecutable=/usr/bin/ssh-keygen
ConditionPathExistsGlob=!/etc/ssh/ssh_host_*_key
Before=ssh.service sshd-keygen.service

[Service]
Type=oneshot
ExecStart=/usr/bin/ssh-keygen -A

[Install]
WantedBy=multi-user.target ssh.service
`;

export default defineStep({
  name: "generalize",
  summary: "Remove what identifies a machine, so that each copy makes its own at first boot.",
  keys: { generalize: key.mountedTag().about("The root filesystem.") },
  async run({ generalize }, { state }) {
    const { files } = state.root(generalize);
    // Empty, not absent: systemd would take an absent one for a first boot, and reset which units are enabled.
    await files.write("/etc/machine-id", "", { mode: 0o444 });
    if (await files.stat("/var/lib/dbus/machine-id", false))
      await files.symlink("/etc/machine-id", "/var/lib/dbus/machine-id");
    for (const name of ["random-seed", "credential.secret"])
      await files.remove(`/var/lib/systemd/${name}`);

    const keys = (await files.list("/etc/ssh")).filter((name) =>
      /^ssh_host_.*_key(\.pub)?$/.test(name),
    );
    for (const name of keys) await files.remove(`/etc/ssh/${name}`);
    if (keys.length === 0 && !(await files.exists("/usr/sbin/sshd"))) return;
    await files.write(`/etc/systemd/system/${SERVICE}`, UNIT);
    for (const unit of ["multi-user.target", "ssh.service"])
      await files.symlink(`../${SERVICE}`, `/etc/systemd/system/${unit}.wants/${SERVICE}`);
  },
});
