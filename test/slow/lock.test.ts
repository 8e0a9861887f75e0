import { once } from "node:events";
import { copyFileSync, readFileSync } from "node:fs";
import { createServer } from "node:https";
import { onTestFinished } from "vitest";
import { debianTest } from "../support/debian.js";
import { asNobody, buildTest, diskSteps, expect, inImage, sh } from "../support/index.js";
import { emptyCache, imageSum, lockedPackages, NO_NETWORK, REPRODUCIBLE } from "../support/lock.js";
import { makeKey } from "../support/signing.js";
import { inCheckout, inGuest } from "./support.js";

const LOCKED = ["--backend=staged", "--lock=test.lock"];
const VENDORED = [...LOCKED, "--vendor=vendor"];
const install = (packages, more = {}) => ({ apt: "install", tag: "root", packages, ...more });

debianTest(
  "locks pins, passwords, upgrades, local files and downloads",
  async ({ box, debian, repository }) => {
    for (const [name, version] of Object.entries({ old: "1", new: "2" })) {
      for (const each of ["pinned", "upgraded", "fetched", "local"]) repository.add(each, version);
      sh(`cp -r repository ${name}`, box.directory);
      makeKey(box.directory, name)(box.path(name), `Origin: ${name}\\n`);
    }
    repository.add("own");
    sh("mv old new repository; mv repository/own_1_all.deb .", box.directory);
    const withPassword = repository.url.replace("//", "//me:Secr3t-word@");
    const source = (name, more = {}) => ({
      ...{ "apt-source": name, uri: `${withPassword}/${name}`, suites: "./" },
      ...{ key: `${name}.gpg`, ...more },
    });
    const sha256 = sh("sha256sum <Release | cut -c-64", repository.directory);
    const steps = [
      ...debian.steps,
      { "create-file": "/etc/apt/sources.list", contents: "" },
      source("old", { priority: 900 }),
      source("new"),
      install("pinned upgraded", { debs: ["own_1_all.deb"] }),
      inImage("apt-get update; apt-get install -y upgraded=2; cd /opt; apt-get download fetched"),
      { download: "/opt/file", url: `${withPassword}/Release`, sha256 },
    ];
    await box.build(steps, [...debian.flags, ...VENDORED], REPRODUCIBLE);
    const [sum, packages] = [imageSum(box), lockedPackages(box)];
    expect(packages["upgraded 1"]).toContain("Systems: none");
    expect(packages["upgraded 2"]).toContain("Systems: 1");
    expect(packages["own 1"]).toMatch(/From: local\nSHA256: /);
    expect(sh("grep -rl Secr3t test.lock vendor || true", box.directory)).toBe("");
    expect(box.image().read("/usr/share/pinned")).toBe("1\n");

    repository.requests.length = 0;
    await box.build(steps, [...debian.flags, ...LOCKED, "--offline"], REPRODUCIBLE);
    expect(imageSum(box)).toBe(sum);
    const { stdout } = await box.build(steps, [...debian.flags, ...VENDORED], REPRODUCIBLE);
    expect(stdout).toContain("apt-get install: from the cache");
    expect(imageSum(box)).toBe(sum);
    expect(repository.requests).toEqual([]);
  },
);

debianTest(
  "names what differs from the lock, and renews it",
  async ({ box, debian, repository }) => {
    for (const name of ["one", "two", "own"]) repository.add(name);
    copyFileSync(`${repository.directory}/own_1_all.deb`, box.path("own.deb"));
    const start = [...debian.steps, repository.step];
    const flags = [...debian.flags, ...LOCKED];
    const failure = async (steps, ...more) =>
      (await box.attempt([...start, ...steps], [...flags, ...more])).stderr;
    await box.build([...start, install("one")], flags);
    const text = readFileSync(box.path("test.lock"), "utf8");

    const elsewhere = `echo 'deb [trusted=yes] ${repository.url}/other ./' >>/etc/apt/sources.list`;
    const script = await failure([inImage(`${elsewhere}; apt-get update; apt-get install -y two`)]);
    expect(script).toContain(`test.lock lacks the source ${repository.url}/other`);
    expect(script).toContain("(chroot): test.lock lacks two");
    expect(await failure([install("one", { debs: ["own.deb"] })])).toContain("lacks own 1 (all)");
    const connect = `IO::Socket::INET->new("${repository.url.slice(7)}") and exit 1`;
    expect(
      await failure([inImage(`perl -MIO::Socket::INET -e '${connect}'`)], "--offline"),
    ).toContain("unlike test.lock, the image lacks one 1 (all)");
    expect(readFileSync(box.path("test.lock"), "utf8")).toBe(text);

    repository.add("one", "2");
    const renewal = [...flags, "--update-lock", "--json"];
    const { stdout } = await box.build([...start, install("one two")], renewal);
    expect(JSON.parse(stdout.split("\n").at(-1)).lock.changes).toEqual([
      { name: "one", architecture: "all", from: ["1"], to: ["2"] },
      { name: "two", architecture: "all", from: [], to: ["1"] },
    ]);
  },
);

debianTest("locks and rebuilds without root", async ({ box, debian, repository, needs }) => {
  needs("a checkout and Node that others can read");
  repository.add("one");
  copyFileSync(debian.tarball, box.path("root.tar.zst"));
  const steps = [...debian.steps, repository.step, install("one")];
  const flags = [...VENDORED, "--rootfs-tarball=root.tar.zst", "--no-cache"];
  const options = { ...REPRODUCIBLE, ...asNobody(box) };
  await box.build(steps, flags, options);
  const sum = imageSum(box);
  expect(sh("stat -c %U test.lock vendor vendor/* | sort -u", box.directory)).toBe("nobody");
  await box.build(steps, [...flags, "--offline"], options);
  expect(imageSum(box)).toBe(sum);
});

debianTest(
  "locks a source on https, whose Release file then expires",
  async ({ box, debian, repository }) => {
    sh(
      `openssl req -x509 -newkey ed25519 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem \\
      -addext subjectAltName=IP:127.0.0.1`,
      box.directory,
    );
    const [key, cert] = ["key.pem", "cert.pem"].map((name) => readFileSync(box.path(name), "utf8"));
    const server = createServer({ key, cert }, (...call) =>
      repository.server.emit("request", ...call),
    );
    await once(server.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => server.close());
    repository.add("one");
    const source = `deb [trusted=yes] https://127.0.0.1:${server.address().port} ./\n`;
    const steps = [
      ...debian.steps,
      { "create-file": "/etc/apt/sources.list", contents: source },
      // The host's apt and the image's both find the certificate under this name.
      { "create-file": box.path("cert.pem"), contents: cert },
      install("one"),
    ];
    const flags = [...debian.flags, `--apt-option=Acquire::https::CaInfo=${box.path("cert.pem")}`];
    await box.build(steps, [...flags, ...LOCKED], REPRODUCIBLE);
    const sum = imageSum(box);

    sh(`sed -i "1a Valid-Until: $(date -Ru -d -1day)" Release`, repository.directory);
    emptyCache(box);
    expect((await box.attempt(steps, flags)).stderr).toContain("is expired");
    repository.requests.length = 0;
    await box.build(steps, [...flags, ...LOCKED], REPRODUCIBLE);
    expect(imageSum(box)).toBe(sum);
    expect(repository.requests).toEqual([expect.stringMatching(/one_1_all\.deb$/)]);
  },
);

buildTest("locks another architecture, and leaves a rootfs tarball alone", async ({ box }) => {
  const base = { debootstrap: "trixie", target: "root", variant: "minbase", arch: "arm64" };
  const unless = "rootfs_unpacked";
  const steps = [
    ...[...diskSteps({ size: "1G" }), { "unpack-rootfs": "root" }, { ...base, unless }],
    ...[install("less", { unless }), { "cache-rootfs": "root", unless }],
  ];
  const flags = [...VENDORED, `--rootfs-tarball=${box.write("root.tar", "no archive")}`];
  await box.build(steps, flags, REPRODUCIBLE);
  const sum = imageSum(box);
  expect(sh("ls vendor", box.directory)).toMatch(/^less_.*_arm64_/m);
  expect(sh("ls vendor", box.directory)).not.toContain("_amd64_");
  await box.build(steps, [...flags, "--offline"], NO_NETWORK);
  expect(imageSum(box)).toBe(sum);
  expect(sh("cat root.tar", box.directory)).toBe("no archive");

  const other = [...diskSteps({ size: "1G" }), { ...base, arch: "armhf" }];
  expect((await box.attempt(other, flags)).stderr).toContain("test.lock lacks packages for armhf");

  // With an older version of a base package in the lock, its update leads back to the same image.
  const text = readFileSync(box.path("test.lock"), "utf8");
  box.write("test.lock", text.replace(/^(Package: sed\nVersion: .*)/m, "$1~old"));
  const { stdout } = await box.build(steps, [...flags, "--update-package=sed"], REPRODUCIBLE);
  expect(stdout).toMatch(/changed sed \(arm64\) \S+~old -> /);
  expect(readFileSync(box.path("test.lock"), "utf8")).toBe(text);
  expect(imageSum(box)).toBe(sum);
});

buildTest("locks what debootstrap and updates install", async ({ box }) => {
  // Only debootstrap can leave out an essential package.
  const base = { debootstrap: "bookworm", target: "root", variant: "minbase", exclude: ["login"] };
  const steps = [...diskSteps({ size: "1G" }), { ...base, updates: true }];
  await box.build(steps, VENDORED, REPRODUCIBLE);
  const sum = imageSum(box);
  emptyCache(box);
  await box.build(steps, [...VENDORED, "--offline"], NO_NETWORK);
  expect(imageSum(box)).toBe(sum);
});

buildTest("examples/base.vmdb rebuilds with no network, and boots", async ({ box }) => {
  const command = [...VENDORED, "--output=test.img", inCheckout("examples/base.vmdb")];
  expect((await box.run(command, REPRODUCIBLE)).stderr).toBe("");
  const sum = imageSum(box);
  emptyCache(box);
  expect((await box.run([...command, "--offline"], NO_NETWORK)).stderr).toBe("");
  expect(imageSum(box)).toBe(sum);
  await inGuest(box, "! grep -r vmdb2-ts /etc/apt /var/lib/apt");
});
