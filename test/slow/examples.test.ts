import { readdirSync } from "node:fs";
import { buildTest, expect, sh } from "../support/index.js";
import { buildSpec, inCheckout } from "./support.js";
import { FEATURES } from "./pairs.js";

const VARIABLES = {
  "ansible.vmdb": ["name=played", `playbook=${inCheckout("examples/ansible.yml")}`],
  "git-server.vmdb": [`admin_key=${FEATURES.user.key[0]["ssh-keys"]}`],
  "sealed.vmdb": ["key=db.key", "cert=db.crt"],
};

for (const name of readdirSync(inCheckout("examples")).filter((file) => file.endsWith(".vmdb")))
  buildTest(`${name} passes its boot test`, async ({ box }) => {
    box.write("secret.txt", "open sesame\n");
    sh(
      "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=own -keyout db.key -out db.crt 2>&1",
      box.directory,
    );
    const variables = (VARIABLES[name] ?? []).map((text) => `--variable=${text}`);
    const stdout = await buildSpec(
      box,
      inCheckout(`examples/${name}`),
      "--boot-test",
      ...variables,
    );
    expect(stdout).toMatch(/ok .*the system comes up with no failed unit/);
    if (name === "ansible.vmdb") expect(box.image().read("/etc/hostname")).toMatch(/^played/);
    if (name === "rpi4.vmdb") expectSoundFirmware(box);
  });

function expectSoundFirmware(box) {
  sh(
    "dd if=test.img of=firmware bs=1M skip=4 count=508 conv=sparse; fsck.vfat -n firmware",
    box.directory,
  );
  const [kernel] = box
    .image("test.img", 2)
    .list("/boot")
    .filter((name) => name.startsWith("vmlinuz-"));
  expect(sh("mdir -b -i firmware ::", box.directory).split("\n")).toEqual(
    expect.arrayContaining([`::/${kernel}`, "::/start4.elf", "::/bcm2711-rpi-4-b.dtb"]),
  );
  expect(
    sh("mtype -i firmware ::/config.txt; mtype -i firmware ::/cmdline.txt", box.directory),
  ).toMatch(new RegExp(`kernel=${kernel.replace("+", "\\+")}[^]*root=LABEL=piroot`));
}
