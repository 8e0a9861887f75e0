import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import fc from "fast-check";
import { debianTest } from "../support/debian.js";
import { expect, inImage, sh, THOROUGH } from "../support/index.js";
import { imageSum, lockedPackages, REPRODUCIBLE } from "../support/lock.js";

const LOCKED = ["--backend=staged", "--no-cache", "--lock=test.lock"];
const install = (...packages) => ({ apt: "install", tag: "root", packages });

/** Each name starts with "@", which becomes a prefix, so that one build can hold several cases. */
const [REAL, VIRTUAL] = [[..."abcdefg"].map((letter) => `@${letter}`), ["@v", "@w"]];
const name = fc.constantFrom(...REAL, ...VIRTUAL, ...VIRTUAL, "@gone");
const group = fc.uniqueArray(name, { minLength: 1, maxLength: 2 }).map((list) => list.join(" | "));
const sometimes = (value, freq) => fc.option(value, { freq, nil: undefined });
const rarely = (value) => fc.oneof(fc.constant(undefined), fc.constant(undefined), value);
const fields = fc.record({
  Provides: sometimes(fc.constantFrom(...VIRTUAL), 3),
  Depends: sometimes(group, 2),
  Recommends: rarely(group),
  Suggests: sometimes(name, 2),
  Conflicts: rarely(name),
});
const request = fc.oneof(
  { arbitrary: name.map((one) => `apt-get install -y ${one}`), weight: 5 },
  fc.tuple(name, name).map(([one, other]) => `apt-get install -y ${one} ${other}-`),
  name.map((one) => `apt-get purge -y --autoremove ${one}`),
  fc.constant("apt-get remove -y '@[ab]*'"),
  name.map((one) => `apt-mark hold ${one}`),
);
const randomCase = fc.record({
  packages: fc.array(fields, { minLength: REAL.length, maxLength: REAL.length }),
  order: fc.shuffledSubarray(REAL, { minLength: REAL.length }),
  requests: fc.array(request, { minLength: 4, maxLength: 4 }),
});

/** A script that appends a case's packages to the repository. Each notes when it is configured. */
function publish({ packages, order }) {
  const scripts = order.map((own, index) => {
    const all = { Package: own, Version: "1", Architecture: "all", ...packages[index] };
    const lines = Object.entries(all).flatMap(([key, value]) => (value ? `${key}: ${value}` : []));
    return `printf '%s\\n' '${lines.join("' '")}' 'Maintainer: none' 'Description: test' >tree/DEBIAN/control
      dpkg-deb -Znone --build tree ${own}.deb
      { cat tree/DEBIAN/control; stat --printf 'Filename: %n\\nSize: %s\\n' ${own}.deb
        sha256sum <${own}.deb | sed 's/^/SHA256: /; s/ *-$/\\n/'; } >>Packages`;
  });
  return scripts.join("\n");
}

debianTest(
  "the lock of random repositories and requests replays to the same bytes",
  { ...THOROUGH, timeout: 3_600_000 },
  async ({ box, debian, repository }) => {
    const cases = fc.sample(randomCase, Number(process.env.CASES ?? 4));
    const each = (text) =>
      cases.map((one, index) => text(one).replaceAll("@", `case${index}-`)).join("\n");
    box.write("repository/tree/DEBIAN/postinst", "#!/bin/sh\necho $0 >>/story\n", 0o755);
    sh(`sh -e ${box.write("publish", each(publish))}`, repository.directory);
    const script = each(({ requests }) =>
      requests.map((line) => `${line} && r=0 || r=$?; echo "${line}: $r" >>/story`).join("\n"),
    );
    const steps = [...debian.steps, repository.step, inImage(`apt-get update\n${script}`)];
    const build = async () => {
      await box.build(steps, [...debian.flags, ...LOCKED], REPRODUCIBLE);
      return { story: box.image().read("/story").split("\n"), sum: imageSum(box) };
    };
    const written = await build();
    expect(written.story.filter((line) => line.includes("postinst")).length).toBeGreaterThan(5);
    expect(await build()).toEqual(written);
  },
);

debianTest(
  "locks a source with $(ARCH) and only SHA512 sums, and replays it from another mirror",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one");
    const place = sh("dpkg --print-architecture");
    sh(
      `sed -i "s/^SHA256: .*/SHA512: $(sha512sum <one_1_all.deb | cut -c-128)/" Packages
      mkdir ${place}; mv Packages *.deb ${place}`,
      repository.directory,
    );
    const source = {
      ...repository.step,
      contents: `deb [trusted=yes] ${repository.url}/$(ARCH) /\n`,
    };
    const steps = [...debian.steps, source, install("one")];
    const build = (...flags) =>
      box.build(steps, [...debian.flags, ...LOCKED, ...flags], REPRODUCIBLE);
    await build();
    const sum = imageSum(box);

    sh(`mv ${place} snapshot`, repository.directory);
    writeFileSync(box.path("test.lock"), `\uFEFF${readFileSync(box.path("test.lock"), "utf8")}`);
    box.write("vendor/.vendor.vmdb2-ts-killed/one.deb", "");
    await build(`--lock-mirror=${repository.url}/snapshot/`, "--vendor=vendor");
    expect(imageSum(box)).toBe(sum);
    expect(readdirSync(box.path("vendor")).map((file) => file.slice(0, 4))).toEqual([
      "one_",
      "vmdb",
    ]);
  },
);

debianTest(
  "warns if apt has fetched a package that no source lists",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one");
    const fetch = `/usr/lib/apt/apt-helper download-file ${repository.url}/one_1_all.deb /tmp/one.deb`;
    const { stderr } = await box.build(
      [...debian.steps, inImage(fetch)],
      [...debian.flags, ...LOCKED],
    );
    expect(stderr).toMatch(/warning: .* could not fetch \S+one_1_all.deb: no list vouches for it/);
  },
);

debianTest(
  "--update-package takes one source package, with what it newly needs, and nothing else",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const fixed = (version, more) => {
      repository.add("libfixed", version, { control: "Source: fixed\\n" });
      repository.add("fixed", version, { control: `Depends: libfixed (= ${version})${more}\\n` });
    };
    fixed("1", "");
    repository.add("other");
    const steps = [...debian.steps, repository.step, install("fixed", "other")];
    const flags = [...debian.flags, ...LOCKED, "--vendor=vendor"];
    await box.build(steps, flags, REPRODUCIBLE);

    fixed("2", ", newcomer");
    for (const own of ["other", "newcomer"]) repository.add(own, "2");
    const { stdout } = await box.build(steps, [...flags, "--update-package=fixed"], REPRODUCIBLE);
    expect(stdout.match(/(?<=test.lock: )(added|changed|removed).*/g)).toEqual([
      "changed fixed (all) 1 -> 2",
      "changed libfixed (all) 1 -> 2",
      "added newcomer (all) 2",
    ]);
    expect(lockedPackages(box)).toHaveProperty(["other 1"]);
    const sum = imageSum(box);
    await box.build(steps, [...flags, "--offline"], REPRODUCIBLE);
    expect(imageSum(box)).toBe(sum);

    const { stderr } = await box.attempt(steps, [...flags, "--update-package=fixd"]);
    expect(stderr).toMatch(/has no package "fixd" to update[^]*did you mean "fixed"/);
  },
);

debianTest(
  "--update-package warns of a package that the new version removes, and lists it",
  THOROUGH,
  async ({ box, debian, repository }) => {
    for (const name of ["plugin", "server"]) repository.add(name);
    const steps = [...debian.steps, repository.step, install("plugin"), install("server")];
    const flags = [...debian.flags, ...LOCKED, "--vendor=vendor"];
    await box.build(steps, flags);
    repository.add("plugin", "2");
    repository.add("server", "2", { control: "Breaks: plugin (<< 2)\\n" });
    const changes = ({ stdout }) => stdout.match(/(?<=test.lock: )(added|changed|removed).*/g);
    const first = await box.build(steps, [...flags, "--update-package=server"]);
    expect(first.stderr).toContain("warning: the update has removed plugin from the image");
    expect(changes(first)).toEqual(["removed plugin (all) 1", "changed server (all) 1 -> 2"]);
    const second = await box.build(steps, [...flags, "--update-package=plugin"]);
    expect(changes(second)).toEqual(["added plugin (all) 2"]);
  },
);
