import { debianTest } from "../support/debian.js";
import { expect, inImage, problemsOf, test, THOROUGH } from "../support/index.js";

const KEY = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIA one two";
const HASH = "$6$salt$abcdefghijklmnopqrstuvwxyz./0123456789";

debianTest(
  "makes a user and changes root, and shows the hash nowhere",
  THOROUGH,
  async ({ box, debian }) => {
    const { stdout, stderr } = await box.build(
      [
        ...debian.steps,
        { "create-file": "/usr/bin/sudo", contents: "" },
        {
          user: "a.b",
          uid: 1234,
          groups: ["adm", "new"],
          "password-hash": HASH,
          "ssh-keys": KEY,
          sudo: true,
          shell: "/bin/sh",
        },
        { user: "root", "ssh-keys": [KEY, KEY], sudo: true, "empty-password": true },
        inImage(
          "id -nG a.b >/seen; getent passwd a.b >>/seen; getent shadow a.b | cut -d: -f2 >>/seen",
        ),
      ],
      [...debian.flags, "--verbose"],
    );
    const image = box.image();
    expect(image.read("/seen")).toBe(`a.b adm new\na.b:x:1234:1234::/home/a.b:/bin/sh\n${HASH}\n`);
    expect(image.read("/etc/shadow")).toMatch(/^root::/);
    expect(image.stat("/home/a.b/.ssh/authorized_keys")).toMatchObject({ uid: 1234, mode: 0o600 });
    expect(image.read("/root/.ssh/authorized_keys")).toBe(`${KEY}\n`);
    expect(["a%b", "root"].map((name) => image.read(`/etc/sudoers.d/${name}`))).toEqual([
      '"a.b" ALL=(ALL:ALL) ALL\n',
      '"root" ALL=(ALL:ALL) NOPASSWD: ALL\n',
    ]);
    expect(stdout + stderr).not.toContain("salt");
  },
);

test("a plain password, a key's file name and an odd name are refused", async () => {
  const problems = await problemsOf(
    "steps:\n- {user: -x, password-hash: hunter2, ssh-keys: id.pub}",
  );
  expect(problems.map(({ message }) => message).join()).toMatch(
    /"user" must be a name.*must be a hash.*must hold public keys/,
  );
  expect(JSON.stringify(problems)).not.toContain("hunter2");
});
