import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import {
  buildTest,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  THOROUGH,
} from "../support/index.js";

const cached = (script) => ({ ...onHost(`echo >>runs; cd "$ROOT"; ${script}`), cache: true });
const runs = (box) => readFileSync(box.path("runs"), "utf8").length;
const entries = (box) =>
  readdirSync(box.path("cache/vmdb2-ts/v1")).map((name) => box.path(`cache/vmdb2-ts/v1/${name}`));

buildTest(
  "a script runs each time unless it says cache: true, and a variable that it names counts",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      onHost("echo >>always"),
      cached("echo $WORD >word; printf x >\"$(printf 'n\\377')\""),
    ];
    const word = async (WORD) => (await box.steps(steps, [], { env: { WORD } })).read("/word");
    expect([await word("a"), await word("a"), await word("b")]).toEqual(["a\n", "a\n", "b\n"]);
    expect([runs(box), readFileSync(box.path("always"), "utf8").length]).toEqual([2, 3]);
    expect(box.image().list("/")).toHaveLength(3);
  },
);

buildTest(
  "a change that only shows in a mode, an attribute or a name is a miss",
  THOROUGH,
  async ({ box, needs }) => {
    needs("setfattr");
    for (const change of [
      "",
      "chmod 600 a",
      "setfattr -n user.a -v 1 a",
      "setfattr -n user.a -v 2 a",
      "mv a b",
    ])
      await box.steps([onHost(`cd "$ROOT"; echo a >a; ${change}`), cached("true")]);
    expect(runs(box)).toBe(5);
  },
);

buildTest(
  "the times of /dev/null are no miss, but another device is",
  THOROUGH,
  async ({ box }) => {
    const make = cached("mkdir dev; mknod -m 666 dev/null c 1 3");
    for (const change of ["", "touch null", "rm null; mknod -m 666 null c 1 5"])
      await box.steps([make, onHost(`cd "$ROOT/dev"; ${change}`), cached("true")]);
    expect(runs(box)).toBe(3);
  },
);

buildTest("a volume's label counts, since a step can look it up", THOROUGH, async ({ box }) => {
  const steps = (label) => [
    ...diskSteps().map((step) => (step.mkfs ? { ...step, label } : step)),
    cached("blkid -s LABEL -o value $(findmnt -no SOURCE .) >label"),
  ];
  await box.build(steps("one"));
  expect((await box.build(steps("two"))).stdout).toContain("a volume's label changed");
  expect(box.image().read("/label")).toBe("two\n");
});

buildTest("two sizes share an entry, and a UUID in fstab is no miss", THOROUGH, async ({ box }) => {
  const steps = [{ fstab: "root" }, cached("wc -l etc/fstab >lines")];
  for (const size of ["32M", "48M"]) await box.build([...diskSteps({ size }), ...steps]);
  expect([runs(box), box.image().read("/lines")]).toEqual([1, "1 etc/fstab\n"]);
});

buildTest.for([
  ["a file", "cp etc/fstab copy", "/copy"],
  ["an initramfs", "mkdir boot; gzip <etc/fstab >boot/initrd.img-1", "/boot/initrd.img-1"],
])("a result with the build's UUID in %s is not kept", async ([, script, path], { box }) => {
  const { stdout } = await box.build([...diskSteps(), { fstab: "root" }, cached(script)]);
  expect(stdout).toContain(`not cached, since ${path} holds an id that is new in each build`);
  expect((await box.run(["cache", "list"])).stdout).not.toContain("shell");
});

buildTest(
  "a damaged entry is rebuilt, and only the owner can read one",
  THOROUGH,
  async ({ box }) => {
    const build = () => box.build([...diskSteps(), cached("seq 1000 >numbers")]);
    await build();
    for (const at of [0, 200, -5]) {
      const [entry] = entries(box);
      const bytes = readFileSync(entry);
      bytes[(at + bytes.length) % bytes.length] ^= 1;
      writeFileSync(entry, bytes);
      expect((await build()).stdout).toContain("its entry was damaged");
      expect(box.image().read("/numbers")).toMatch(/\n1000\n$/);
    }
    expect(
      [box.path("cache/vmdb2-ts"), ...entries(box)].map((path) => statSync(path).mode & 0o777),
    ).toEqual([0o700, 0o600]);
  },
);

buildTest(
  "builds side by side share the directory; the cap drops what was least recently used",
  THOROUGH,
  async ({ box }) => {
    const spec = box.spec([...diskSteps(), cached("head -c 1M /dev/urandom >{{ name }}")]);
    const build = (name, output = "test.img") =>
      box.run(["--cache-size=2.5M", `--output=${output}`, `--variable=name=${name}`, spec]);
    const outcomes = await Promise.all(["1.img", "2.img"].map((output) => build("a", output)));
    expect(outcomes).toMatchObject([
      { status: 0, stderr: "" },
      { status: 0, stderr: "" },
    ]);
    const hits = [];
    for (const name of "abacab") hits.push((await build(name)).stdout.includes("from the cache"));
    expect(hits).toEqual([true, false, true, false, true, false]);
    expect((await box.run(["cache", "list"])).stdout).toMatch(
      /^( +1 MiB .* shell\n){2} +2 MiB +in all/,
    );
    expect((await box.run(["cache", "prune", "--all"])).stdout).toBe("Freed 2 MiB.");
    expect(entries(box)).toEqual([]);
  },
);

buildTest("a cache that cannot be written is a warning", THOROUGH, async ({ box }) => {
  box.write("file", "");
  const { stderr } = await box.build(
    [...diskSteps(), cached("touch made")],
    ["--cache-dir=file/cache"],
  );
  expect([stderr.includes("cannot write to the cache"), box.image().read("/made")]).toEqual([
    true,
    "",
  ]);
});

buildTest(
  "what follows a tarball is a hit on the first rebuild, on other volumes too",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      ...partitionSteps("gpt", ["root", "srv"], [1, 9, 17]),
      ...["root", "srv"].map((partition) => ({ mkfs: "ext4", partition })),
      { mount: "root" },
      { mount: "srv", "mount-on": "root", dirname: "/srv" },
      { "unpack-rootfs": "root" },
      { "create-file": "/srv/a", contents: "a", unless: "rootfs_unpacked" },
      { "cache-rootfs": "root" },
      cached("cp srv/a srv/b"),
    ];
    for (let round = 0; round < 2; round++) await box.build(steps, ["--rootfs-tarball=r.tar.gz"]);
    expect([
      runs(box),
      box.image("test.img", 2).read("/b"),
      sh("tar -tzf r.tar.gz ./srv/a", box.directory),
    ]).toEqual([1, "a", "./srv/a"]);
  },
);

buildTest(
  "on a tmpfs, a write through mmap is seen, though it changes no time",
  THOROUGH,
  async ({ box, needs }) => {
    needs("/usr/bin/python3");
    const patch = (byte) =>
      `/usr/bin/python3 -c 'import mmap; f = open("a", "r+b"); m = mmap.mmap(f.fileno(), 0); m[0] = m[0] * 0 + ${byte}'`;
    const steps = (byte) => [
      cached("echo a >a"),
      onHost(`cd "$ROOT"; ${patch(byte)}`),
      cached("cp a b"),
    ];
    for (const byte of [98, 99])
      expect((await box.steps(steps(byte), ["--backend=staged"])).read("/b")).toBe(
        `${String.fromCharCode(byte)}\n`,
      );
    expect(runs(box)).toBe(3);
  },
);

buildTest(
  "a tarball keeps chattr flags, and an immutable file is no obstacle to a hit",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      { "unpack-rootfs": "root" },
      { ...onHost('cd "$ROOT"; echo a >a; chattr +i a'), unless: "rootfs_unpacked" },
      { "cache-rootfs": "root" },
      cached("chattr -i a; echo b >>a; chattr +a a; cp a b; chattr +d b"),
    ];
    await box.steps(steps, ["--rootfs-tarball=r.tar"]);
    const image = await box.steps(steps, ["--rootfs-tarball=r.tar"]);
    const flags = (path) => /Flags: (\w+)/.exec(image.debugfs(`stat ${path}`))[1];
    expect([runs(box), image.read("/a"), flags("/a"), flags("/b")]).toEqual([
      1,
      "a\nb\n",
      "0x80020",
      "0x80040",
    ]);
  },
);

buildTest("a tree that the cache cannot read is built without it", THOROUGH, async ({ box }) => {
  box.write("bin/lsattr", "#!/bin/sh\nexit 255\n", 0o755);
  const env = { PATH: `${box.path("bin")}:${process.env.PATH}` };
  const { stderr } = await box.build([...diskSteps(), cached("touch made")], [], { env });
  expect([stderr.includes("going on without the cache"), box.image().read("/made")]).toEqual([
    true,
    "",
  ]);
});

buildTest.for(["loop", "staged"])(
  "turning size: auto on is no miss: %s",
  THOROUGH,
  async (backend, { box }) => {
    for (const size of ["64M", "auto"])
      await box.build([...diskSteps({ size }), cached("echo a >a")], [`--backend=${backend}`]);
    expect([runs(box), box.image().read("/a")]).toEqual([1, "a\n"]);
  },
);
