import { readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import { buildTest, diskSteps, expect, inImage, sh, treeOf } from "../support/index.js";
import { hostApt, startProxy } from "../support/proxy.js";
import { makeKey } from "../support/signing.js";
import { CACHE } from "./support.js";

const BASE = [
  ...diskSteps({ size: "1G" }),
  { debootstrap: "bookworm", target: "root", variant: "minbase", updates: true },
  { apt: "install", tag: "root", recommends: false, packages: "systemd-sysv openssh-server" },
];
const INIT_SCRIPT = `#!/bin/sh
### BEGIN INIT INFO
# Provides: old
# Default-Start: 2 3 4 5
# Default-Stop: 0 1 6
### END INIT INFO
`;

buildTest(
  "the settings survive reconfiguring, and come from the cache unchanged",
  async ({ box }) => {
    const steps = [
      ...BASE,
      { slim: "root" },
      { "apt-source": "backports", suites: "bookworm-backports", priority: 200 },
      { system: "root", timezone: "US/Eastern", locale: "fi_FI.utf8", keymap: "us(dvorak)" },
      { "create-file": "/etc/init.d/old", contents: INIT_SCRIPT, perm: "0755" },
      { services: "root", enable: "old getty@tty9", disable: "sshd", mask: "boot.mount" },
      inImage(`dpkg-reconfigure keyboard-configuration locales; systemctl preset-all --preset-mode=enable-only
      { locale -a | grep fi; . /etc/default/keyboard; echo $XKBVARIANT; date --date=2000-01-01 +%Z
        systemctl is-enabled old getty@tty9 ssh boot.mount 2>/dev/null || true
        apt-cache policy | awk '/ Packages$/ { print $1, $3 }' | sort; } >/seen; rm /etc/ssh/ssh_host_*`),
    ];
    const flags = ["--backend=staged", `--cache-dir=${CACHE}`];
    const env = { SOURCE_DATE_EPOCH: "1700000000" };
    await box.build(steps, flags, { env });
    expect(box.image().read("/seen").trim().split("\n")).toEqual([
      ...["fi_FI.utf8", "dvorak", "EST", "enabled", "enabled", "disabled", "masked"],
      ...[
        "200 bookworm-backports/main",
        "500 bookworm-security/main",
        "500 bookworm-updates/main",
        "500 bookworm/main",
      ],
    ]);
    sh("mv test.img first.img", box.directory);
    const { stdout } = await box.build(steps, flags, { env });
    expect(stdout).toMatch(/locale-gen: from the cache[^]*setupcon: from the cache/);
    expect(treeOf(box, "test.img").differences(treeOf(box, "first.img"))).toEqual([]);
    sh("cmp first.img test.img", box.directory);
  },
);

buildTest.for([
  [{ services: "root", enable: "shh" }, /no unit shh.service[^]*did you mean "ssh.service"/],
  [{ services: "root", enable: "own" }, /own.service cannot be enabled[^]*\[Install\]/],
  [{ system: "root", locale: "de_XY.UTF-8" }, /\(system\): unknown locale[^]*did you mean "de_/],
  [{ system: "root", keymap: "de-latin1" }, /unknown keymap[^]*did you mean "de"/],
  [{ "apt-source": "a", suites: "nonesuch" }, /has no signed Release file/],
])("refuses %j", async ([step, message], { box }) => {
  const unit = {
    "create-file": "/etc/systemd/system/own.service",
    contents: "[Service]\nExecStart=/bin/true",
  };
  const { status, stderr } = await box.attempt([...BASE, unit, step], [`--cache-dir=${CACHE}`]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
  expect(stderr).toMatch(/^test.vmdb:10:\d+: /m);
});

const ADD_UPDATES = `import { defineStep, key } from "vmdb2-ts";
export default defineStep({
  name: "add-updates",
  summary: "Does what debootstrap does last.",
  keys: { "add-updates": key.mountedTag() },
  run: (_, { state }) => state.root().addUpdates(),
});`;

debianTest.for([
  ["beside the mirror", "one", "mirror.invalid/debian-security", "2\n"],
  ["in the host's sources", "one", "safe.invalid/fixes", "2\n"],
  ["not needed by sid", "sid", undefined, "1\n"],
  ["missing", "one", undefined, undefined],
])(
  "the security suite is %s",
  async ([, suite, security, version], { box, debian, repository }) => {
    const sign = makeKey(box.directory, "archive");
    const publish = (archive, name) => {
      const place = box.path(`web/${archive}/dists/${name}`);
      sh(
        `mkdir -p ${place}/main/binary-all; cp *.deb ${place}/../..; cp Packages ${place}/main/binary-all
      sed 's,Packages,main/binary-all/&,' Release >${place}/Release`,
        repository.directory,
      );
      sign(place, `Origin: Own\\nCodename: ${name}\\nComponents: main\\nArchitectures: all\\n`);
    };
    repository.add("fixed", "1");
    publish("mirror.invalid/debian", suite);
    publish("mirror.invalid/debian", "one-updates");
    repository.add("fixed", "2");
    if (security) publish(security, "one-security");
    const proxy = await startProxy(({ host, pathname }) => {
      try {
        return { body: readFileSync(box.path(`web/${host}${pathname}`)) };
      } catch {
        return { status: 404 };
      }
    });
    const sources = "deb http://safe.invalid/fixes other-security main\n";
    const { status, stderr } = await box.attempt(
      [
        ...debian.steps,
        { "copy-file": "/etc/apt/trusted.gpg.d/own.gpg", src: "archive.gpg" },
        {
          "create-file": "/etc/apt/sources.list",
          contents: `deb http://mirror.invalid/debian ${suite} main`,
        },
        { apt: "install", tag: "root", packages: "fixed" },
        { "add-updates": "root" },
      ],
      [...debian.flags, "--plugin", box.write("add.js", ADD_UPDATES)],
      { env: { ...hostApt(box, { sources }), http_proxy: proxy.url } },
    );
    if (!version)
      return expect(stderr).toContain("cannot find a mirror with the suite one-security");
    expect(status, stderr).toBe(0);
    expect(box.image().read("/usr/share/fixed")).toBe(version);
    expect(
      box
        .image()
        .read("/etc/apt/sources.list")
        .match(/\S+(?= one-security)/)?.[0],
    ).toBe(security && `http://${security}`);
  },
);
