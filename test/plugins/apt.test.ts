import { rootfsFingerprint } from "vmdb2-ts";
import { debianTest } from "../support/debian.js";
import {
  diskSteps,
  expect,
  inImage,
  onHost,
  planText,
  problemsOf,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

const install = (packages, more = {}) => ({ apt: "install", tag: "root", packages, ...more });

debianTest(
  "installs with or without recommends, starts no daemon, and updates only when needed",
  THOROUGH,
  async ({ box, debian, repository }) => {
    for (const name of ["wanted", "unwanted"]) repository.add(name);
    repository.add("one", "1", {
      control: "Recommends: wanted\n",
      postinst: "policy-rc.d one start || echo $? >/policy",
    });
    repository.add("two", "1", { control: "Recommends: unwanted\n" });
    await box.build(
      [
        ...debian.steps,
        repository.step,
        install(["one"]),
        install(["two"], { recommends: false, clean: false }),
      ],
      debian.flags,
    );
    const image = box.image();
    expect(
      ["one", "wanted", "two", "unwanted"].map((name) => image.read(`/usr/share/${name}`)),
    ).toEqual(["1\n", "1\n", "1\n", undefined]);
    expect([image.read("/policy"), image.stat("/usr/sbin/policy-rc.d")]).toEqual([
      "101\n",
      undefined,
    ]);
    expect(image.list("/var/cache/apt/archives").filter((name) => name.endsWith(".deb"))).toEqual([
      "two_1_all.deb",
    ]);
    expect(repository.requests.filter((url) => url.endsWith("/Packages"))).toHaveLength(1);
  },
);

debianTest.for([
  ["removed", "rm $ROOT/etc/resolv.conf", undefined],
  ["replaced", "echo nameserver 127.9.9.9 >$ROOT/etc/resolv.conf", "nameserver 127.9.9.9\n"],
  ["extended", "echo search lan >>$ROOT/etc/resolv.conf", "search lan\n"],
  ["a link", "ln -sf /run/resolve/stub $ROOT/etc/resolv.conf", "link"],
])(
  "with resolv.conf %s, apt has the host's name servers and the image does not",
  THOROUGH,
  async ([, script, expected], { box, debian, repository }) => {
    repository.add("one", "1", { postinst: "cp -L /etc/resolv.conf /during" });
    await box.build(
      [
        ...debian.steps,
        onHost(script),
        repository.step,
        install(["one"]),
        onHost(
          `first() { awk '/^nameserver/ { print $2; exit }' $1; }
          [ "$(first $ROOT/during)" = "$(first /etc/resolv.conf)" ]`,
        ),
      ],
      debian.flags,
    );
    const image = box.image();
    expect(image.stat("/etc/resolv.conf")?.target ? "link" : image.read("/etc/resolv.conf")).toBe(
      expected,
    );
    expect(image.stat("/run/resolve")).toBeUndefined();
    expect(image.read("/during"), "the package's copy").toBe(
      expected?.endsWith("\n") ? expected : "",
    );
  },
);

debianTest(
  "a download that fails for a while is tried again; a script can use apt too",
  THOROUGH,
  async ({ box, debian, repository }) => {
    for (const name of ["one", "two"]) repository.add(name);
    let failures = 4;
    repository.sabotage = (url) => (url.endsWith(".deb") && failures-- > 2 ? 503 : undefined);
    await box.build(
      [...debian.steps, repository.step, install(["one"]), inImage("apt-get install -y two")],
      debian.flags,
    );
    expect(["one", "two"].map((name) => box.image().read(`/usr/share/${name}`))).toEqual([
      "1\n",
      "1\n",
    ]);
  },
);

debianTest(
  "an unknown package and a lost one are named",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one");
    const failure = async (name) =>
      (await box.attempt([...debian.steps, repository.step, install([name])], debian.flags)).stderr;
    expect(await failure("nonesuch")).toContain("(apt): no such package: nonesuch");
    repository.sabotage = (url) => (url.endsWith(".deb") ? 404 : undefined);
    expect(await failure("one")).toMatch(/cannot download from the mirror: .*one_1_all.deb +404/);
  },
);

debianTest(
  "installs files of the host with debconf's answers, and upgrades, removes and purges",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const postinst = `. /usr/share/debconf/confmodule; db_get own/colour; echo "$RET" >/colour`;
    repository.add("needed");
    repository.add("own", "1", { control: "Depends: needed\n", postinst });
    sh("mv repository/own_1_all.deb 'my own.pkg'", box.directory);
    const names = ["kept", "removed", "purged"];
    for (const name of names) repository.add(name, "2", { conffile: `/etc/${name}.conf` });
    // apt ignores a Release file that is older than the one it has.
    repository.add("kept", "1");
    sh("cp -a repository older", box.directory);
    repository.add("kept", "2");
    sh("cp -a repository newer; cp older/* repository", box.directory);
    const steps = [
      ...debian.steps,
      repository.step,
      install(names, { debs: "my own.pkg", preseed: "own own/colour string sea green" }),
      onHost("cp newer/* repository"),
      { apt: "upgrade", tag: "root" },
      { apt: "remove", tag: "root", packages: "removed" },
      { apt: "purge", tag: "root", packages: "purged" },
    ];
    await box.build(steps, debian.flags);
    const image = box.image();
    const read = (...paths) => paths.map((path) => image.read(path)?.trim());
    expect(read("/colour", "/usr/share/needed", "/usr/share/kept")).toEqual([
      "sea green",
      "1",
      "2",
    ]);
    expect(read("/usr/share/removed", "/etc/removed.conf")).toEqual([undefined, "setting"]);
    expect(read("/usr/share/purged", "/etc/purged.conf")).toEqual([undefined, undefined]);
    expect(image.list("/var/cache/apt")).not.toContain("local");
  },
);

const specOf = (...steps) => JSON.stringify({ steps: [...diskSteps(), ...steps] });

test.for([
  [{ preseed: "answers.cfg" }, "must have lines of the form"],
  [{ preseed: "a a/b strng c" }, 'no known type after "a/b"'],
  [{ preseed: ["a a/b boolean yes"] }, "must answer a/b with true or false"],
  [{ debs: import.meta.filename }, "is not a Debian package"],
  [{ apt: "purge", debs: "x.deb" }, 'goes with "apt: install"'],
])("refuses %j", async ([more, message]) => {
  const [problem] = await problemsOf(specOf(install([], more)));
  expect(problem).toMatchObject({ severity: "error", message: expect.stringContaining(message) });
});

test("a preseeded password is masked", async () => {
  const { secrets } = await planText(
    specOf(install([], { preseed: "a a/b password open sesame" })),
  );
  expect(secrets.mask("say open sesame")).toBe("say ***");
});

test("the contents of debs count in a tarball's fingerprint", async ({ box }) => {
  const fingerprint = async (contents) => {
    const debs = box.write("a.deb", `!<arch>\ndebian-binary${contents}`);
    const { steps } = await planText(specOf(install([], { debs, unless: "rootfs_unpacked" })));
    return rootfsFingerprint(steps);
  };
  const first = await fingerprint("1");
  expect(await fingerprint("2")).not.toBe(first);
  expect(await fingerprint("1")).toBe(first);
});

debianTest(
  "a source on localhost is reached without /etc/hosts, which no package then finds",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("one", "1", { postinst: "test ! -e /etc/hosts; echo 10.0.0.1 own >/etc/hosts" });
    repository.add("two", "1", { postinst: "cp /etc/hosts /seen" });
    repository.url = repository.url.replace("127.0.0.1", "localhost");
    const install = (name) => ({ apt: "install", tag: "root", packages: name });
    await box.build(
      [
        ...debian.steps,
        onHost("rm -f $ROOT/etc/hosts"),
        repository.step,
        install("one"),
        install("two"),
      ],
      debian.flags,
    );
    const image = box.image();
    expect([image.read("/seen"), image.read("/etc/hosts")]).toEqual(
      Array(2).fill("10.0.0.1 own\n"),
    );
    expect(image.list("/etc").filter((name) => name.includes("vmdb2"))).toEqual([]);
  },
);

debianTest(
  "a package that misses a file which slim left out is explained",
  THOROUGH,
  async ({ box, debian, repository }) => {
    const path = "/usr/share/doc/one/examples/one.conf";
    repository.add("one", "1", { files: { [path]: "a" }, postinst: `cp ${path} /etc` });
    const { stderr } = await box.attempt(
      [
        ...debian.steps,
        repository.step,
        { slim: "root" },
        { apt: "install", tag: "root", packages: "one" },
      ],
      debian.flags,
    );
    expect(stderr).toContain(`hint: /etc/dpkg/dpkg.cfg.d/slim leaves ${path} out`);
  },
);

debianTest(
  "hold marks a package, and autoremove takes what nothing needs",
  THOROUGH,
  async ({ box, debian, repository }) => {
    repository.add("app", "1", { control: "Depends: helper\\n" });
    for (const name of ["helper", "kept"]) repository.add(name, "2");
    const apt = (action, ...packages) => ({ apt: action, tag: "root", packages });
    const steps = [
      apt("install", "app", "kept"),
      apt("hold", "kept"),
      apt("remove", "app"),
      apt("autoremove"),
    ];
    await box.build([...debian.steps, repository.step, ...steps], debian.flags);
    expect(box.image().read("/var/lib/dpkg/status")).toContain(
      "Package: kept\nStatus: hold ok installed",
    );
    expect(box.image().list("/usr/share")).not.toContain("helper");
  },
);
