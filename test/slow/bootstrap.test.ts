import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { execa } from "execa";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { asNobody, buildTest, diskSteps, expect, inImage, sh } from "../support/index.js";
import { buildSpec, CACHE } from "./support.js";
import { CLEAN, saved } from "../support/saving.js";

const installed = (box) =>
  box
    .image()
    .read("/var/lib/dpkg/status")
    .match(/(?<=^Package: ).*/gm)
    .sort();

buildTest.for(
  ["bullseye", "bookworm", "trixie"].flatMap((suite) => [
    [suite, "-"],
    [suite, "minbase"],
  ]),
)(
  "mmdebstrap installs the packages that debootstrap would, for %s (%s)",
  async ([suite, variant], { box }) => {
    const checks = inImage('test -L /bin; test -z "$(apt-mark showauto; dpkg --audit)"');
    await buildSpec(
      box,
      box.spec([
        ...diskSteps({ size: "2G" }),
        { debootstrap: suite, target: "root", variant },
        checks,
      ]),
      "--log=log",
    );
    expect(box.image().stat("/var/log/bootstrap.log")).toBeUndefined();
    const theirs = sh(
      `debootstrap --print-debs --variant=${variant} ${suite} empty ${await hostMirror(new Runner())}`,
      box.directory,
    );
    expect(installed(box)).toEqual([...new Set(theirs.trim().split(/\s+/))].sort());
  },
);

buildTest(
  "debootstrap itself serves a target that is not empty, without root too",
  async ({ box }) => {
    const steps = [
      ...diskSteps({ size: "1G" }),
      { "create-file": "/mine", contents: "kept" },
      { debootstrap: "bookworm", target: "root", variant: "minbase", require_empty_target: false },
    ];
    await box.build(steps, [], asNobody(box));
    expect([box.image().read("/mine"), installed(box)]).toEqual([
      "kept",
      expect.arrayContaining(["apt"]),
    ]);
    expect(box.image().stat("/var/log/bootstrap.log")).toBeDefined();
  },
);

buildTest("SSH host keys are not shared through the cache", async ({ box }) => {
  const steps = [
    ...diskSteps({ size: "1G" }),
    { debootstrap: "trixie", target: "root", variant: "minbase" },
    { apt: "install", tag: "root", packages: ["openssh-server", "ssl-cert"], recommends: false },
    inImage(
      "mkdir -p /run/sshd; sshd -t; cat /etc/ssh/*_key.pub >/keys; sha256sum /etc/ssl/*/*snakeoil* >>/keys",
    ),
  ];
  const keys = async () => [
    await buildSpec(box, box.spec(steps)),
    box.image().read("/keys").trim().split("\n"),
  ];
  const [[, first], [said, second]] = [await keys(), await keys()];
  expect(said).toContain("apt-get install: from the cache");
  expect([first.length, new Set([...first, ...second]).size]).toEqual([5, 10]);
});

buildTest(
  "a bootstrap outlasts a mirror that fails for a while, and downloads a package only once",
  async ({ box }) => {
    const mirror = await hostMirror(new Runner());
    const requests = [];
    const server = createServer(async ({ url }, response) => {
      requests.push(url);
      // An essential package, since a failure to fetch another one ahead does not stop the bootstrap.
      if (url.includes("/dash_") && requests.filter((other) => other === url).length === 1)
        return response.writeHead(503, { "content-length": 0 }).end();
      const { stdout, failed } = await execa("wget", ["-qO-", mirror + url], {
        encoding: "buffer",
        reject: false,
        stripFinalNewline: false,
      });
      response.writeHead(failed ? 404 : 200, { "content-length": stdout.length }).end(stdout);
    }).listen(0, "127.0.0.1");
    await once(server, "listening");
    const build = (...include) =>
      box.build([
        ...diskSteps({ size: "1G" }),
        {
          debootstrap: "bookworm",
          target: "root",
          variant: "minbase",
          include,
          mirror: `http://127.0.0.1:${server.address().port}`,
        },
      ]);
    try {
      expect((await build()).stdout).toContain("trying again");
      requests.length = 0;
      await build("less");
      expect(requests.filter((url) => url.endsWith(".deb"))).toEqual([
        expect.stringContaining("/less_"),
      ]);
    } finally {
      server.close();
    }
  },
);

buildTest(
  "the quicker initramfs of Debian 12 is byte for byte the one that its tools make",
  async ({ box }) => {
    const steps = [
      ...diskSteps({ size: "2G" }),
      { debootstrap: "bookworm", target: "root" },
      { apt: "install", tag: "root", packages: ["linux-image-cloud-amd64"], cache: false },
      inImage("cp /boot/initrd.img-* /ours; update-initramfs -u; cmp /ours /boot/initrd.img-*"),
    ];
    await box.build(steps, ["--log=log", `--cache-dir=${CACHE}`], {
      env: { SOURCE_DATE_EPOCH: "1700000000" },
    });
    const log = readFileSync(box.path("log"), "utf8");
    // The kernel's hook, initramfs-tools' trigger and the script each make one.
    expect(log.match(/Generating \/boot/g)).toHaveLength(3);
    expect(log).toMatch(/Dir::Bin::dpkg=\S+scratch/);
  },
);

buildTest("a keyring and a certificate work however they were saved", async ({ box }) => {
  const keyring = "/usr/share/keyrings/debian-archive-keyring.gpg";
  const armour = sh(`gpg -q --homedir . --keyring ${keyring} --armor --export`, box.directory);
  box.write("keys.txt", saved(`${armour}\n`, { ...CLEAN, encoding: "UTF-16LE", crlf: true }));
  sh(
    "openssl req -x509 -newkey ed25519 -nodes -subj /CN=own -keyout key -outform DER -out ca.cer 2>&1",
    box.directory,
  );
  const options = {
    variant: "minbase",
    keyring: "keys.txt",
    install_keyring: true,
    tls_ca_certs: "ca.cer",
  };
  const check = `find /etc/apt/trusted.gpg.d -type f ! -name 'keys.*' -delete; rm /var/lib/apt/lists/*_*
    apt-get update --error-on=any
    openssl verify /usr/local/share/ca-certificates/ca.cer.crt`;
  await box.build([
    ...diskSteps({ size: "1G" }),
    { debootstrap: "bookworm", target: "root", ...options },
    { chroot: "root", shell: check },
  ]);
  expect(box.image().list("/etc/apt/trusted.gpg.d")).toEqual(["keys.txt.gpg"]);
});
