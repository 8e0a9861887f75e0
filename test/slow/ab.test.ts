import { existsSync, readFileSync } from "node:fs";
import { inPartition } from "../support/disks.js";
import { buildTest, expect, sh, tableOf } from "../support/index.js";
import { makeSigningKey } from "../support/secure-boot.js";

const SPEC = readFileSync("smoke/specs/ab.vmdb", "utf8");
const [STEP] = /^ {2}- ab:[^]*?\n\n/m.exec(SPEC);
const FLAGS = [
  "--rootfs-tarball=/var/tmp/vmdb2-ts-smoke-ab-grub.tar.zst",
  ...["cert=ours.crt", "key=ours.key", "bundle=a.raucb"].map((pair) => `--variable=${pair}`),
];
const attempt = (box, spec, ...more) =>
  box.run(["--output=test.img", ...FLAGS, ...more, box.write("ab.vmdb", spec)]);
const signedBy = (name) =>
  SPEC.replace('sign-key: "{{ key }}"', `sign-key: ${name}.key\n    sign-cert: ${name}.crt`);
const idsOf = (box) => sh("partx --raw --noheadings --output UUID - test.img", box.directory);

buildTest(
  "any build's bundle is its slot, and names only what every build has",
  async ({ box, needs }) => {
    needs("rauc", "unsquashfs", "openssl");
    makeSigningKey(box, "ours");
    const ids = new Set();
    const last =
      SPEC.replace(STEP, "").replace("fstab: root", "{ fstab: root, by: partuuid }") + STEP;
    for (const [backend, spec] of [
      ["loop", SPEC],
      ["staged", last],
    ]) {
      const built = await attempt(box, spec, `--backend=${backend}`);
      expect(built.status, built.stderr).toBe(0);
      ids.add(idsOf(box));
      const { start, size } = tableOf(box.path("test.img")).partitions[1];
      const uuid = sh(
        `rauc info --keyring ours.crt a.raucb >/dev/null; rm -rf out; unsquashfs -d out a.raucb >/dev/null
      test $(stat -c %s out/rootfs.img) = ${size * 512}
      cmp -n ${size * 512} out/rootfs.img test.img 0 ${start * 512}
      blkid -p -o value -s UUID out/rootfs.img`,
        box.directory,
      );
      const [boot, root, , data] = idsOf(box).split("\n");
      expect(inPartition(box, 2, "cut -d' ' -f1,2 etc/fstab").split("\n")).toEqual([
        "/dev/root /",
        `PARTUUID=${boot} /boot/grub`,
        `PARTUUID=${data} /data`,
      ]);
      expect(
        inPartition(box, 2, `grep -rlIe ${uuid} -e ${root} etc boot usr/lib/ab usr/local | sort`),
      ).toBe("etc/rauc/system.conf\nusr/lib/ab/choose.cfg");
      expect(inPartition(box, 1, `grep -rl ${uuid} . || true`)).toBe("");
    }
    expect(ids.size).toBe(1);
  },
);

buildTest("devices can be moved to an authority's key, in two releases", async ({ box, needs }) => {
  needs("rauc", "openssl");
  makeSigningKey(box, "ours");
  makeSigningKey(box, "authority");
  sh(
    `cat ours.crt authority.crt >both.crt
      openssl req -new -newkey rsa:2048 -nodes -subj /CN=signer -keyout signer.key -out signer.csr 2>&1
      openssl x509 -req -in signer.csr -CA authority.crt -CAkey authority.key -out signer.crt 2>&1`,
    box.directory,
  );
  const isTakenBy = (keyring) =>
    sh(
      `rauc info --keyring ${keyring} a.raucb >/dev/null 2>&1 && echo yes || echo no`,
      box.directory,
    );

  const first = await attempt(box, SPEC, "--variable=cert=both.crt");
  expect(first.status, first.stderr).toBe(0);
  expect(["ours.crt", "authority.crt"].map(isTakenBy)).toEqual(["yes", "no"]);
  box.write("device.pem", `${inPartition(box, 2, "cat etc/rauc/keyring.pem")}\n`);

  const second = await attempt(box, signedBy("signer"), "--variable=cert=authority.crt");
  expect(second.status, second.stderr).toBe(0);
  expect(["ours.crt", "device.pem"].map(isTakenBy)).toEqual(["no", "yes"]);
});

buildTest(
  "a signer that devices would not trust leaves neither bundle nor image",
  async ({ box, needs }) => {
    needs("rauc", "openssl");
    makeSigningKey(box, "ours");
    makeSigningKey(box, "other");
    const { status, stderr } = await attempt(box, signedBy("other"));
    expect([status, stderr]).toEqual([1, expect.stringMatching(/\(ab\): signing a.raucb failed/)]);
    expect(["a.raucb", "test.img"].filter((name) => existsSync(box.path(name)))).toEqual([]);
  },
);
