import { debianTest } from "../support/debian.js";
import {
  buildTest,
  busyboxSteps,
  diskSteps,
  expect,
  inImage,
  onHost,
  THOROUGH,
} from "../support/index.js";

buildTest(
  "the script runs inside, with the caller's variables but not their locale or umask",
  THOROUGH,
  async ({ box }) => {
    const under = ["sh", "-c", 'umask 077; exec "$@"', "sh"];
    const env = { MINE: "kept", LC_ALL: "de_DE.ISO-8859-1", PATH: "/usr/bin:/bin" };
    const image = await box.steps(
      [...busyboxSteps(), inImage('echo "$MINE $LC_ALL $PWD $0 $# ${TMPDIR-} $(hostname)" >/seen')],
      [],
      { env, under },
    );
    expect(image.read("/seen")).toBe("kept C.UTF-8 / sh 0  localhost\n");
    expect(image.stat("/seen").mode).toBe(0o644);
  },
);

buildTest(
  "it stops at the first failure, and shows its last output without --log",
  THOROUGH,
  async ({ box }) => {
    const { status, stderr } = await box.attempt([
      ...diskSteps(),
      ...busyboxSteps(),
      inImage("echo before; ls /nothing; echo after-$?"),
    ]);
    expect(status).toBe(1);
    expect(stderr).toMatch(
      /^test.vmdb:9:\d+: step 8 \(chroot\): the script failed with exit status 1\n[^]*> before\n.*nothing/,
    );
    expect(stderr).not.toMatch(/after-1|\n\s+at /);
  },
);

buildTest(
  "a script's own mount of /proc works, lasts, and need not be undone",
  THOROUGH,
  async ({ box }) => {
    const image = await box.steps([
      ...busyboxSteps(),
      inImage("test ! -e /proc/self; mount -t proc proc /proc"),
      inImage("ls /proc/version >/seen"),
    ]);
    expect(image.read("/seen")).toBe("/proc/version\n");
  },
);

debianTest(
  "a script finds no policy-rc.d, yet its dpkg does; GRUB gets /proc as soon as it is unpacked",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const postinst = "/usr/sbin/policy-rc.d || echo $? $(ls -d /proc/self) >>/seen";
    repository.add("daemon", "1", { postinst });
    repository.add("grub", "1", { postinst, files: { "/usr/sbin/grub-probe": "" } });
    const install = (name) =>
      `dpkg --unpack /opt/${name}_1_all.deb; dpkg --configure --pending; test ! -e /usr/sbin/policy-rc.d`;
    await box.build(
      [
        ...debian.steps,
        { "copy-dir": "/opt", src: "repository" },
        // Naming a tool changes nothing.
        inImage(`: update-grub policy-rc.d; test ! -e /proc/self; ${install("daemon")}`),
        inImage(install("grub")),
        inImage(
          "printf '#!/bin/sh\\nexit 7' >/own; chmod +x /own; ln -s /own /usr/sbin/policy-rc.d; dpkg -i /opt/daemon_*",
        ),
      ],
      debian.flags,
    );
    const image = box.image();
    expect(image.read("/seen")).toBe("101\n101 /proc/self\n7 /proc/self\n");
    expect(image.stat("/usr/sbin/policy-rc.d").target).toBe("/own");
    expect(image.list("/etc/dpkg/dpkg.cfg.d")).toEqual([]);
  },
);

buildTest(
  "no copy of the host's name servers stays, and chattr is no obstacle",
  THOROUGH,
  async ({ box }) => {
    box.write("resolv.conf", "search host.example\nnameserver 192.0.2.53\n");
    const under = [
      "unshare",
      "-m",
      "sh",
      "-ec",
      'mount --bind resolv.conf /etc/resolv.conf; exec "$@"',
      "sh",
    ];
    await box.steps([...busyboxSteps(), { "cache-rootfs": "root" }], ["--rootfs-tarball=r.tar"]);
    const script = `cd "$ROOT"; grep -q 192.0.2.53 etc/resolv.conf; mkdir opt
    cp etc/resolv.conf etc/resolv.conf.orig; grep ^nameserver etc/resolv.conf >opt/servers
    cp etc/resolv.conf opt/locked; echo own | tee -a opt/servers opt/locked >>etc/resolv.conf
    chattr +i opt/locked etc/resolv.conf`;
    const image = await box.steps(
      [{ "unpack-rootfs": "root" }, onHost(script), { ...onHost("true"), cache: true }],
      ["--rootfs-tarball=r.tar"],
      { under },
    );
    const paths = ["/etc/resolv.conf", "/opt/locked", "/opt/servers", "/etc/resolv.conf.orig"];
    expect(paths.map((path) => image.read(path))).toEqual(["own\n", "own\n", "own\n", ""]);
    for (const path of paths.slice(0, 2))
      expect(image.debugfs(`stat ${path}`)).toContain("Flags: 0x80010");
  },
);

buildTest("a script longer than an argument may be still runs", THOROUGH, async ({ box }) => {
  const image = await box.steps([
    ...busyboxSteps(),
    inImage(`n=0\n${"n=$((n + 1)) # é\n".repeat(20_000)}echo $n >/seen`),
  ]);
  expect(image.read("/seen")).toBe("20000\n");
});
