import { debianTest } from "../support/debian.js";
import { expect, inImage, problemsOf, test, THOROUGH } from "../support/index.js";

const KEY =
  "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAILTCMEQOLnAT/JhKoEhIWH1daIc3ceqM/tQwsh4NykNY one two";
const HASH =
  "$6$salt$egUxKNxDs8kPfh8iPMNcosMhb2eWah6d3R44JDm5Rj/j/XWR5E33QPd0YmHXoDHOIDR6kL5D3JcQcz0O8FHE00";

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

debianTest(
  "earlier and later steps leave a user a home, a group and the right sudo",
  THOROUGH,
  async ({ box, debian }) => {
    const { stderr } = await box.build(
      [
        ...debian.steps,
        { "create-file": "/usr/bin/sudo", contents: "" },
        inImage(
          "echo HOME_MODE 0700 >>/etc/login.defs; mkdir /etc/skel/.config; touch /etc/skel/.config/b",
        ),
        { "create-file": "/home/alice/.config/a", contents: "" },
        { "create-file": "/home/alice/.bashrc", contents: "own" },
        { user: "alice", groups: ["sensors", "bob"], sudo: true, "ssh-keys": KEY },
        { user: "bob" },
        { user: "alice", "password-hash": HASH },
        inImage(`cd /home/alice; { stat -c '%U %a' .; find . ! -user alice; ls .config .profile; cat .bashrc
        echo; getent group sensors bob | cut -d: -f3; } >/seen`),
      ],
      debian.flags,
    );
    expect(box.image().read("/seen")).toBe(
      "alice 700\n.profile\n\n.config:\na\nb\nown\n999\n1001\n",
    );
    expect(box.image().read("/etc/sudoers.d/alice")).toBe('"alice" ALL=(ALL:ALL) ALL\n');
    expect(stderr).toBe("");
  },
);

debianTest("whoever could not log in is named", THOROUGH, async ({ box, debian }) => {
  const { stderr } = await box.build(
    [
      ...debian.steps,
      { user: "backup", "password-hash": HASH },
      { user: "zed", shell: "/bin/zsh" },
      { user: "late", shell: "/bin/late" },
      { user: "tunnel", shell: "/usr/sbin/nologin", "ssh-keys": KEY },
      { user: "open", "ssh-keys": KEY },
      inImage("chmod 777 /home/open; ln -s sh /bin/late"),
    ],
    debian.flags,
  );
  expect(stderr.match(/(?<=warning: step \d+ \(user\): ).*/g)).toEqual([
    'Debian has a system account "backup" already, whose shell is nologin',
    '"backup" cannot log in: the account was there already, and its shell is /usr/sbin/nologin',
    '"zed" cannot log in: the image lacks the shell /bin/zsh',
    '"open" cannot log in by SSH: anyone may write to /home/open',
  ]);
});

debianTest(
  "makes system accounts with their homes, and leaves a shared directory alone",
  THOROUGH,
  async ({ box, debian }) => {
    const report =
      "for name in app web idle; do getent passwd $name | cut -d: -f3,6,7; done; stat -c %U /var/lib/app /srv; ls -d /none*";
    await box.build(
      [
        ...debian.steps,
        { user: "app", system: true },
        { user: "web", system: true, home: "/srv" },
        { user: "idle", system: true, home: "/nonexistent" },
        inImage(`{ ${report} || true; } >/seen`),
      ],
      debian.flags,
    );
    expect(box.image().read("/seen").trim().split("\n")).toEqual([
      "999:/var/lib/app:/usr/sbin/nologin",
      "998:/srv:/usr/sbin/nologin",
      "997:/nonexistent:/usr/sbin/nologin",
      "app",
      "root",
    ]);
  },
);

debianTest(
  "a new home takes the old one along only if that was the user's",
  THOROUGH,
  async ({ box, debian }) => {
    await box.build(
      [
        ...debian.steps,
        { user: "alice" },
        { user: "alice", home: "/srv/alice" },
        { user: "daemon", home: "/var/lib/daemon" },
        inImage(
          "{ ls /srv/alice/.profile /usr/sbin/usermod; ls -A /home; find /var/lib/daemon -printf '%u'; } >/seen",
        ),
      ],
      debian.flags,
    );
    expect(box.image().read("/seen")).toBe("/srv/alice/.profile\n/usr/sbin/usermod\ndaemon");
  },
);
