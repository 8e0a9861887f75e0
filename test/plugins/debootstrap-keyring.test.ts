import { debianTest } from "../support/debian.js";
import { diskSteps, expect, sh, THOROUGH } from "../support/index.js";

/** A debootstrap that knows an Ubuntu suite, whose mirror is the test's and whose keyring is absent. */
const ubuntuTest = debianTest.extend({
  attempt: async ({ box, repository, needs }, use) => {
    needs("debootstrap");
    sh("cp -a /usr/share/debootstrap .", box.directory);
    box.write(
      "debootstrap/scripts/own",
      `mirror_style release; download_style apt; finddebs_style from-indices; variants - minbase
      keyring ${box.path("ubuntu-archive-keyring.gpg")}; default_mirror ${repository.url}/$ARCH
      . $DEBOOTSTRAP_DIR/scripts/debian-common`,
    );
    box.write(
      "repository/amd64/dists/own/Release",
      `Origin: Ubuntu\nCodename: own\nArchitectures: amd64\nComponents: main
SHA256:\n ${"0".repeat(64)} 1 main/binary-amd64/Packages\n`,
    );
    const step = { debootstrap: "own", arch: "amd64", target: "root" };
    await use((more, flags = [], env = {}) =>
      box.attempt([...diskSteps(), { ...step, ...more }], flags, {
        env: { DEBOOTSTRAP_DIR: box.path("debootstrap"), ...env },
      }),
    );
  },
});

const REFUSAL =
  /lacks Ubuntu's keyring \(package ubuntu-keyring\)[^]*"keyring" key.*"check_signature: false"/;

ubuntuTest(
  "a suite whose keyring is missing is refused before anything is fetched",
  async ({ box, attempt, repository }) => {
    expect(await attempt()).toMatchObject({
      status: 1,
      stdout: "",
      stderr: expect.stringMatching(REFUSAL),
    });
    expect((await attempt({}, ["--dry-run"])).stderr).toMatch(REFUSAL);
    // A tarball might take the step's place, so the step itself must refuse.
    box.write("root.tar", "");
    expect((await attempt({}, ["--rootfs-tarball=root.tar"])).stderr).toMatch(
      /step 6 .* lacks Ubuntu's keyring/,
    );
    expect(repository.requests).toEqual([]);
  },
);

ubuntuTest.for([
  ["has", "1.0", /install .* -- ubuntu-keyring$/m],
  ["lacks", "(none)", /install .* --$/m],
])(
  "--install-deps gets the keyring only if the archive has it: it %s it",
  THOROUGH,
  async ([, version, command], { box, attempt }) => {
    box.write("bin/apt-get", '#!/bin/sh\necho "$@" >>calls\n', 0o755);
    box.write("bin/apt-cache", `#!/bin/sh\necho '  Candidate: ${version}'\n`, 0o755);
    const { stderr } = await attempt({}, ["--install-deps"], {
      PATH: `${box.path("bin")}:${process.env.PATH}`,
    });
    expect([sh("cat calls", box.directory), stderr]).toEqual([
      expect.stringMatching(command),
      expect.stringMatching(REFUSAL),
    ]);
  },
);

ubuntuTest(
  "the suite's own mirror is asked, and is trusted unchecked only on request",
  THOROUGH,
  async ({ box, attempt, repository }) => {
    sh(
      "cp /usr/share/keyrings/debian-archive-keyring.gpg ubuntu-archive-keyring.gpg",
      box.directory,
    );
    const askedForPackages = () => repository.requests.some((url) => /Packages|by-hash/.test(url));
    await attempt();
    expect([repository.requests[0], askedForPackages()]).toEqual([
      "/amd64/dists/own/InRelease",
      false,
    ]);
    const { stderr } = await attempt({ check_signature: false });
    expect([stderr, askedForPackages()]).toEqual([
      expect.stringContaining("will not be checked"),
      true,
    ]);
  },
);
