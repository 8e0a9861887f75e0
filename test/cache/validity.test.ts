import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expiriesOf } from "../../src/network/keyring.js";
import { lapsesOf } from "../../src/network/validity.js";
import { debianTest } from "../support/debian.js";
import { expect, sh, test, THOROUGH } from "../support/index.js";

const install = { apt: "install", tag: "root", packages: ["tool"] };
const gpg = (box, script) =>
  sh(
    `export GNUPGHOME=$PWD/tmp; trap 'gpgconf --kill gpg-agent; find tmp -mindepth 1 -delete' EXIT
    gpg() { command gpg -q --batch --passphrase '' "$@"; }; ${script}`,
    box.directory,
  );

test("a key's expiry is read as GnuPG reads it", ({ box, needs }) => {
  needs("gpg");
  const listed = gpg(
    box,
    `gpg --quick-gen-key a@example.org ed25519 sign 2y
    gpg --quick-gen-key b@example.org rsa2048 sign never
    gpg --quick-add-key $(gpg -k --with-colons b@ | grep -m1 ^fpr | cut -d: -f10) rsa2048 sign 30d
    gpg --armor --export >key; gpg -k --with-colons | grep '^[ps]ub' | cut -d: -f7`,
  );
  const wanted = listed.match(/\d+/g).map((seconds) => seconds * 1000);
  expect([wanted.length, expiriesOf(readFileSync(box.path("key")))]).toEqual([2, wanted]);
});

test("only what has lapsed since a Release file was made counts", () => {
  const day = (offset) => Date.now() + offset * 86_400_000;
  const release = (made, until) =>
    `Date: ${new Date(day(made)).toUTCString()}\nValid-Until: ${new Date(day(until)).toUTCString()}\n`;
  const count = (...given) => lapsesOf(...given).length;
  expect([
    count(release(-2, 2), [day(-3), day(1)]),
    count(release(-2, -1), []),
    count(release(-2, 2), [day(-1)]),
    count(release(1, 2), []),
  ]).toEqual([0, 1, 1, 1]);
});

/** A source lapses this long after the first build begins. If that build is slower, it fails the same way. */
const SECONDS = 20;

debianTest.for(["Release file", "key"])(
  "a cached build refuses an expired %s, as a cold one does",
  THOROUGH,
  async (what, { box, debian, repository, needs }) => {
    needs("gpg");
    repository.add("tool");
    const end = Date.now() + SECONDS * 1000;
    const until = what === "key" ? "" : `Valid-Until: ${new Date(end).toUTCString()}`;
    gpg(
      box,
      `gpg --quick-gen-key a@example.org ed25519 sign ${what === "key" ? `seconds=${SECONDS}` : "never"}
      gpg --export >key.gpg; (cat repository/Release; printf '${until}') | gpg --clearsign -o repository/InRelease`,
    );
    const steps = [
      ...debian.steps,
      { ...repository.step, contents: "" },
      { "apt-source": "a", uri: repository.url, suites: "./", key: "key.gpg" },
      install,
    ];
    await box.attempt(steps, debian.flags);
    await sleep(end + 3000 - Date.now());
    for (const flags of [[], ["--no-cache"]]) {
      const { status, stderr } = await box.attempt(steps, [...debian.flags, ...flags]);
      expect([status, stderr.split("\n")[0]]).toEqual([1, expect.stringContaining("has expired")]);
      expect(stderr).toMatch(/hint: .*clock/);
    }
    if (what === "key") return;
    const lenient = [...debian.flags, "--apt-option=Acquire::Check-Valid-Until=false"];
    await box.build(steps, lenient);
    expect((await box.build(steps, lenient)).stdout).toContain("apt-get update: from the cache");
  },
);

debianTest(
  "lists from a server that lags behind are not cached as current",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("tool", "1");
    sh("cp -a repository old", box.directory);
    repository.add("tool", "2");
    sh("cp -a repository new", box.directory);
    const serve = (name) => sh(`rm repository/*; cp ${name}/* repository`, box.directory);
    // The builder's own look gets the newer server, and apt the older.
    repository.sabotage = (url) => {
      if (!url.endsWith("/Release")) return;
      serve("old");
      repository.sabotage = () => undefined;
    };
    const steps = [...debian.steps, repository.step, install];
    expect((await box.build(steps, debian.flags)).stdout).toContain("two different Release files");
    expect(box.image().read("/usr/share/tool")).toBe("1\n");
    serve("new");
    await box.build(steps, debian.flags);
    expect(box.image().read("/usr/share/tool")).toBe("2\n");
  },
);
