import { appendFileSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import fc from "fast-check";
import { changesBetween, describeChange } from "../../src/lock/changes.js";
import { formatLock } from "../../src/lock/format.js";
import { parseLock } from "../../src/lock/parse.js";
import { debianTest } from "../support/debian.js";
import { expect, inImage, planText, sh, test, THOROUGH } from "../support/index.js";
import { emptyCache, imageSum, lockedPackages, REPRODUCIBLE } from "../support/lock.js";

const [SUM, URI] = ["a".repeat(64), "http://example.org/apt"];
const SOURCE = {
  uri: URI,
  suite: "./",
  release: {},
  indexes: ["Packages"],
  isDefault: false,
  orders: {},
};
const entry = (name, version, sha256 = SUM) => ({
  ...{ name, version, architecture: "all", file: { sha256, size: 9 }, systems: [1] },
  offers: [{ uri: URI, suite: "./", index: "Packages", filename: `./${name}.deb` }],
  fields: { Depends: "a | b (>= 1:2)" },
});
const lockOf = (packages) => ({
  sources: [SOURCE],
  packages,
  named: [],
  downloads: [],
  tarballs: [],
});

test("a lock reads back as it was written, whatever the order of its packages", () => {
  const names = fc.uniqueArray(fc.stringMatching(/^[a-z\d][a-z\d+.-]{1,4}$/));
  fc.assert(
    fc.property(names, fc.stringMatching(/^(\d:)?\d[a-z\d.+~-]{0,5}$/), (list, version) => {
      const text = formatLock(lockOf(list.map((name) => entry(name, version))));
      const sorted = lockOf(list.toSorted().map((name) => entry(name, version)));
      expect(parseLock(text, "l")).toEqual(sorted);
      expect(parseLock(text.replaceAll("\n", "\r\n"), "l")).toEqual(sorted);
    }),
  );
});

test.for([
  ["lock 2", "lock 3", /^l:2: the lock has format 3/],
  ["Format", "Form", /^l:2: this is no lock/],
  ["Package: one", "Package: ../one", /^l:8: "Package" must be/],
  ["Version: 1", "Version: 1/../..", /^l:9: "Version" must be/],
  ["Version: 1", "<<<<<<< HEAD", /^l:9: this line is not of the form/],
  ["Version: 1", "Version: 1\nVersion: 2", /^l:10: "Version" is given twice/],
  ["Version: 1", "Version: \x1b[2J", /^l:9: .* control character/],
  [" Packages\n", " ../Packages\n", /^l:6: "Indexes" must be/],
  ["http://", "file://", /^l:4: "Repository" must be/],
  ["http://", "http://me:secret@", /^l:4: .* without a password/],
  ["./ Packages", "other/ Packages", /^l:12: no "Repository" stanza/],
  [SUM, "../x", /^l:13: "SHA256" must be/],
  [`SHA256: ${SUM}\n`, "", /^l:8: "SHA256" is missing/],
  ["Depends", "Filename", /^l:16: the field "Filename" is unknown/],
])("refuses a lock in which %j has become %j", ([from, to, message]) => {
  const text = formatLock(lockOf([entry("one", "1")]));
  expect(() => parseLock(text.replace(from, to), "l")).toThrow(message);
});

test("reads format 1, and keeps what format 2 adds", () => {
  const first = `Format: vmdb2-ts lock 1\n\nRepository: ${URI} ./\nIndexes:\n Packages\n
Package: one\nVersion: 1\nArchitecture: all\nFrom:\n ${URI} ./ Packages ./one.deb
SHA256: ${SUM}\nSize: 9\nSystems: 1\nDepends: a | b (>= 1:2)\n`;
  expect(parseLock(first, "l")).toEqual(lockOf([entry("one", "1")]));
  const sources = [{ ...SOURCE, orders: { Packages: ["?two", "one"] } }];
  const second = { ...lockOf([]), sources, named: [entry("one", "1")] };
  expect(parseLock(formatLock(second), "l")).toEqual(second);
});

test("says how two locks differ", () => {
  const old = [entry("gone", "1"), entry("up", "1"), entry("same", "1"), entry("redone", "1")];
  const now = [entry("new", "1"), entry("up", "2"), old[2], entry("redone", "1", "b".repeat(64))];
  expect(changesBetween(lockOf(old), lockOf(now)).map(describeChange)).toEqual([
    "removed gone (all) 1",
    "added new (all) 1",
    "changed redone (all) 1: another file",
    "changed up (all) 1 -> 2",
  ]);
});

test.for([
  [{ vendor: "v" }, "--vendor needs a lock"],
  [{ offline: true }, "--offline needs a lock"],
  [{ lock: "l", offline: true, updateLock: true }, "--update-lock needs the network"],
  [{ updatePackage: ["a"] }, "--update-package needs a lock"],
  [{ lock: "l", updatePackage: ["a"], updateLock: true }, "does not go with --update-package"],
  [{ lock: "l", lockMirror: ["example.org"] }, "--lock-mirror needs an address"],
  [{ lock: "out.img" }, "--lock names the image"],
])("refuses the options %j", async ([options, message]) => {
  await expect(planText("steps: []", options)).rejects.toThrow(message);
});

debianTest(
  "rebuilds an image after its repository has moved on",
  THOROUGH,
  async ({ box, debian, repository }) => {
    // The second source offers nothing that is installed.
    repository.add("spare");
    sh("cp -r repository spare; mv spare repository", box.directory);
    const contents = `deb [trusted=yes] ${repository.url}/spare ./\n`;
    repository.add("needed");
    repository.add("one", "1", { control: "Depends: needed\\n" });
    for (const name of ["scripted", "passing", "unused"]) repository.add(name);
    const steps = [
      ...debian.steps,
      repository.step,
      { "create-file": "/etc/apt/sources.list.d/spare.list", contents },
      { apt: "install", tag: "root", packages: "one" },
      inImage("apt-get update; apt-get install -y scripted passing; apt-get purge -y passing"),
    ];
    const locked = [...debian.flags, "--backend=staged", "--lock=test.lock"];
    const vendored = [...locked, "--vendor=vendor"];
    const asUser = { env: { ...REPRODUCIBLE.env, SUDO_UID: "1234", SUDO_GID: "1234" } };
    await box.build(steps, [...vendored, "--no-cache"], asUser);
    const [sum, packages] = [imageSum(box), lockedPackages(box)];
    const published = sh("sha256sum <one_1_all.deb | cut -c-64", repository.directory);
    expect(packages["one 1"]).toContain(`SHA256: ${published}\n`);
    expect(packages["passing 1"]).toContain("Systems: none\n");
    expect(packages).not.toHaveProperty(["unused 1"]);
    const kept = readdirSync(box.path("vendor")).map((name) => `vendor/${name}`);
    expect(kept).toHaveLength(5);
    for (const path of ["test.lock", "vendor", ...kept])
      expect(statSync(box.path(path)).uid).toBe(1234);

    for (const name of ["one", "scripted"]) repository.add(name, "2");
    repository.requests.length = 0;
    const { stderr } = await box.attempt(steps, [...locked, "--no-cache"]);
    expect(stderr).toMatch(/cannot get these .*: one 1 \(all\), scripted 1 \(all\)$/m);
    expect(repository.requests.filter((url) => !url.endsWith(".deb"))).toEqual([]);

    repository.server.closeAllConnections();
    repository.server.close();
    emptyCache(box);
    await box.build(steps, [...vendored, "--no-cache"], REPRODUCIBLE);
    expect(imageSum(box)).toBe(sum);

    const changed = kept.find((path) => path.includes("/one_"));
    appendFileSync(box.path(changed), "x");
    expect((await box.attempt(steps, vendored)).stderr).toContain(`SHA-256 for: ${changed}`);
  },
);

test(
  "a failed build writes neither the lock nor the vendor directory",
  THOROUGH,
  async ({ box, needs }) => {
    needs("root with loop devices", "apt-get");
    const { status } = await box.attempt(
      [{ error: "no", teardown: "" }],
      ["--lock=test.lock", "--vendor=vendor"],
    );
    expect(status).toBe(1);
    expect(readdirSync(box.directory).sort()).toEqual(["test.vmdb", "tmp"]);
    await box.build([{ echo: "yes" }], ["--lock=test.lock", "--vendor=vendor"]);
    expect(readFileSync(box.path("test.lock"), "utf8")).toContain("Format: vmdb2-ts lock 2\n");
    expect(existsSync(box.path("vendor/vmdb2-ts-vendor"))).toBe(true);
  },
);
