import { Units } from "../../plugins/services/units.js";
import { ImageFiles } from "../../src/files/files.js";
import { diskSteps, expect, problemsOf, test } from "../support/index.js";

// test/slow/system.test.ts runs the real systemctl.

test("finds units by template, alias and init script, and suggests others", async ({ box }) => {
  const files = new ImageFiles(box.directory);
  const vendor = "/usr/lib/systemd/system";
  for (const name of ["getty@.service", "fstrim.timer", "systemd-networkd.service"])
    await files.write(`${vendor}/${name}`, "");
  await files.write(`${vendor}/ssh.service`, "[Install]\nAlias=sshd.service\n");
  await files.write("/etc/init.d/old", "");
  await files.symlink("getty@.service", `${vendor}/autovt@.service`);
  await files.symlink("/dev/null", "/etc/systemd/system/ssh.service");
  const units = await Units.read(files);

  const names = [
    "autovt@tty2.service",
    "sshd.service",
    "ssh.service",
    "old.service",
    "new.service",
  ];
  expect(await Promise.all(names.map((name) => units.resolve(name)))).toEqual([
    "getty@tty2.service",
    "ssh.service",
    "ssh.service",
    "old.service",
    undefined,
  ]);
  const wrong = ["fstrim.service", "networkd.service", "gety@tty3.service", "postgresql.service"];
  expect(wrong.map((name) => units.suggest(name))).toEqual([
    "fstrim.timer",
    "systemd-networkd.service",
    "getty@tty3.service",
    undefined,
  ]);
});

test.for([
  [{ enable: "ssh", mask: "ssh.service" }, 'under both "enable" and "mask"'],
  [{ enable: "../x" }, "must hold names of units"],
  [{ disable: "apt-*" }, "must hold names of units"],
])("refuses %j while planning", async ([lists, message]) => {
  const spec = JSON.stringify({ steps: [...diskSteps(), { services: "root", ...lists }] });
  expect(await problemsOf(spec)).toMatchObject([{ message: expect.stringContaining(message) }]);
});
