import { buildTest, busyboxSteps, diskSteps, expect, inImage } from "../support/index.js";

buildTest(
  "the script runs inside, with the caller's variables but not their locale or umask",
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

buildTest("a script's own mount of /proc works, lasts, and need not be undone", async ({ box }) => {
  const image = await box.steps([
    ...busyboxSteps(),
    inImage("test ! -e /proc/self; mount -t proc proc /proc"),
    inImage("ls /proc/version >/seen"),
  ]);
  expect(image.read("/seen")).toBe("/proc/version\n");
});

buildTest(
  "daemons are forbidden meanwhile, but a policy of the spec's own stays",
  async ({ box }) => {
    const ask = inImage('/usr/sbin/policy-rc"."d || echo $? >/seen');
    const image = await box.steps([...busyboxSteps(), ask]);
    expect([image.read("/seen"), image.list("/usr/sbin")]).toEqual(["101\n", []]);
    const own = await box.steps([
      ...busyboxSteps(),
      inImage("printf '#!/bin/sh\\nexit 7' >/usr/sbin/policy-rc.d; chmod +x /usr/sbin/*"),
      ask,
    ]);
    expect([own.read("/seen"), own.read("/usr/sbin/policy-rc.d")]).toEqual([
      "7\n",
      "#!/bin/sh\nexit 7",
    ]);
  },
);

buildTest("a script longer than an argument may be still runs", async ({ box }) => {
  const image = await box.steps([
    ...busyboxSteps(),
    inImage(`n=0\n${"n=$((n + 1)) # é\n".repeat(20_000)}echo $n >/seen`),
  ]);
  expect(image.read("/seen")).toBe("20000\n");
});
