import { readFileSync } from "node:fs";
import { toKeyring } from "vmdb2-ts";
import { debianTest } from "../support/debian.js";
import { diskSteps, expect, problemsOf, sh, test, THOROUGH } from "../support/index.js";
import { makeKey } from "../support/signing.js";
import { sourcesFile } from "../../plugins/apt-source/indexes.js";
import { renewPins, startPin } from "../../plugins/apt-source/pins.js";
import { ImageFiles } from "../../src/files/files.js";
import { inPartition } from "../support/disks.js";

debianTest(
  "pins one of two signed flat repositories on one server, and refuses the wrong key",
  THOROUGH,
  async ({ box, debian, repository, needs }) => {
    needs("gpg");
    for (const [name, version] of [
      ["old", "1"],
      ["new", "2"],
    ]) {
      repository.add("one", version);
      sh(`cp -r repository ${name}`, box.directory);
      makeKey(box.directory, name)(box.path(name), `Origin: ${name}, Inc.\\n`);
    }
    sh("mv old new repository", box.directory);
    const source = (name, key, more = {}) => ({
      "apt-source": name,
      uri: `${repository.url}/${name}`,
      suites: "./",
      key,
      ...more,
    });
    const start = [...debian.steps, { "create-file": "/etc/apt/sources.list", contents: "" }];

    const { stderr: warnings } = await box.build(
      [
        ...start,
        source("old", "old.asc", { priority: 900 }),
        source("new", "new.gpg"),
        { apt: "install", tag: "root", packages: "one" },
      ],
      debian.flags,
    );
    expect(warnings).not.toContain("(apt-source)");
    expect(box.image().read("/usr/share/one")).toBe("1\n");
    expect(box.image().read("/etc/apt/sources.list.d/old.sources")).toBe(
      `Types: deb\nURIs: ${repository.url}/old\nSuites: ./\nSigned-By: /etc/apt/keyrings/old.gpg\n`,
    );
    const { stderr } = await box.attempt([...start, source("old", "new.gpg")], debian.flags);
    expect(stderr).toMatch(/^test.vmdb:9:\d+: .*new.gpg is not the key that signs/);
  },
);

test("reads keys as gpg writes them, and nothing else", ({ box, needs }) => {
  needs("gpg");
  makeKey(box.directory, "a");
  const [binary, armoured, secret, keybox] = [
    "a.gpg",
    "a.asc",
    "a.secret",
    "a.home/pubring.kbx",
  ].map((name) => readFileSync(box.path(name)));
  const fromWindows = armoured
    .toString()
    .replace("-\n", "-\nComment: a\n")
    .replaceAll("\n", "\r\n");
  expect([binary, armoured, Buffer.from(fromWindows)].map(toKeyring)).toEqual([
    binary,
    binary,
    binary,
  ]);
  expect(toKeyring(Buffer.concat([armoured, armoured]))).toEqual(Buffer.concat([binary, binary]));
  expect(toKeyring(Buffer.concat([binary, secret]))).toContain("private key");
  expect(toKeyring(keybox)).toContain("GnuPG's own");
  expect(toKeyring(binary.subarray(0, -1))).toContain("no OpenPGP public key");
});

test("reads Debian's keyring", ({ needs }) => {
  const path = "/usr/share/keyrings/debian-archive-keyring.gpg";
  needs(path);
  expect(toKeyring(readFileSync(path))).toBeInstanceOf(Buffer);
});

test.for([
  [{ key: undefined }, 'the key "key" is missing'],
  [{ key: import.meta.filename }, "holds no OpenPGP public key"],
  [{ "apt-source": "../a" }, "must be a name"],
  [{ uri: "http://a/\nTrusted: yes" }, "must be one address"],
  [{ suites: "a\nTrusted: yes" }, "must be names"],
  [{ suites: "./", components: "main" }, "flat repository"],
  [{ priority: 0 }, "no priority of 0"],
])("refuses %j while planning", async ([more, message]) => {
  const step = { "apt-source": "a", uri: "http://a/", suites: "b", key: "absent.gpg", ...more };
  const problems = await problemsOf(JSON.stringify({ steps: [...diskSteps(), step] }));
  expect(problems).toMatchObject([
    { severity: "error", message: expect.stringContaining(message) },
  ]);
});

test("a pin that cannot be told from its neighbour on the server names that one", async ({
  box,
}) => {
  const files = new ImageFiles(box.directory);
  await startPin(files, "flat", 900);
  const indexes = (release) => [
    { file: "/etc/apt/sources.list", site: "mirror.invalid", release: { o: "Debian" } },
    { file: sourcesFile("other"), site: "own.invalid", release: {} },
    { file: sourcesFile("flat"), site: "own.invalid", release },
  ];
  await expect(renewPins(files, indexes({}))).rejects.toThrow(/source in \S+other.sources$/);
  await renewPins(files, indexes({ l: "Flat" }));
  expect(await files.read("/etc/apt/preferences.d/flat.pref")).toContain("Pin: release l=Flat\n");
});

debianTest(
  "apt still runs after a package has added its own repository again",
  THOROUGH,
  async ({ box, debian, repository, needs }) => {
    needs("gpg");
    const sign = makeKey(box.directory, "vendor");
    const files = {
      "/usr/share/keyrings/editor.gpg": readFileSync(box.path("vendor.gpg")),
      "/etc/apt/sources.list.d/editor.list": `deb [signed-by=/usr/share/keyrings/editor.gpg] ${repository.url} ./\n`,
    };
    repository.add("editor", "1", { files });
    repository.add("theme");
    sign(repository.directory);
    const install = (packages) => ({ apt: "install", tag: "root", packages });
    const start = [
      ...debian.steps,
      { "create-file": "/etc/apt/sources.list", contents: "" },
      { "apt-source": "vendor", uri: repository.url, suites: "./", key: "vendor.asc" },
      install("editor"),
    ];
    for (const steps of [start, [...start, install("theme")]]) {
      const { stderr } = await box.build(steps, debian.flags);
      expect(stderr).toContain('the source "vendor" is listed twice');
      expect(
        inPartition(box, 1, "chroot . apt-get indextargets --format '$(SITE)' 2>&1"),
      ).toContain(repository.url);
    }
  },
);
