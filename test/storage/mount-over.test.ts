import { readFileSync } from "node:fs";
import { BACKENDS, inPartition, remarksOn } from "../support/disks.js";
import {
  buildTest,
  expect,
  onHost,
  partitionSteps,
  test,
  THOROUGH,
  treeOf,
} from "../support/index.js";

const disk = (type = "ext4") => [
  ...partitionSteps("msdos", ["root", "data"], [1, 17, 33]),
  { mkfs: "ext4", partition: "root" },
  { mkfs: type, partition: "data" },
  { mount: "root" },
];
const mount = (options?) => ({ mount: "data", "mount-on": "root", dirname: "/var", options });
const system = onHost("mkdir -p $ROOT/usr/bin");
const fill =
  onHost(`mkdir -p $ROOT/var; cd $ROOT/var; chown 3:4 .; chmod 2750 .; mkdir -m 1777 tmp; echo a >tmp/a
  ln tmp/a hard; ln -s /run run; setfattr -n user.a -v b . hard; setfacl -m u:7:r hard`);

buildTest.for(BACKENDS)(
  "on %s, a volume that is mounted late equals one that is mounted first",
  async (backend, { box }) => {
    await box.build([...disk(), system, mount(), fill], [`--backend=${backend}`]);
    const first = treeOf(box, "test.img", 2);
    const { stderr } = await box.build(
      [...disk(), system, fill, mount()],
      [`--backend=${backend}`],
    );
    expect([stderr, treeOf(box, "test.img", 2).differences(first)]).toEqual(["", []]);
    expect([box.image().list("/var"), box.image().list("/var/tmp")]).toEqual([["tmp"], []]);
  },
);

buildTest(
  "a volume that may be absent gets a copy, and FAT gets a warning",
  THOROUGH,
  async ({ box }) => {
    await box.build([...disk(), system, fill, mount("nofail")]);
    expect(
      [1, 2].map((n) => box.image("test.img", n).read(n === 1 ? "/var/hard" : "/hard")),
    ).toEqual(["a\n", "a\n"]);
    const { stderr } = await box.build([...disk("vfat"), system, fill, mount()]);
    expect(stderr).toContain('"data" hides the files in /var');
  },
);

test("planning warns of a mount that hides another, and of one that fstab will miss", async () => {
  const steps = [...disk(), { fstab: "root" }, { ...mount(), dirname: "/var/log" }];
  expect(await remarksOn(steps)).toEqual([expect.stringContaining("fstab will not list /var/log")]);
  expect(await remarksOn([...steps, { fstab: "root" }])).toEqual([]);
  const subvolume = (name, dirname) => ({ ...mount(), subvolume: name, dirname });
  expect(
    await remarksOn([...disk("btrfs"), subvolume("a", "/var/log"), subvolume("b", "/var")]),
  ).toEqual([expect.stringContaining("mounted at /var/log already, and will be hidden")]);
});

buildTest(
  "a late subvolume gets the files, and a volume keeps the owner from its mkfs",
  THOROUGH,
  async ({ box }) => {
    const steps = [
      ...partitionSteps("msdos", ["root", "data"], [1, 150, 166]),
      { mkfs: "btrfs", partition: "root" },
      { mkfs: "ext4", partition: "data", options: "-E root_owner=7:8" },
      ...[{ mount: "root", subvolume: "@" }, system, fill, onHost("mkdir $ROOT/srv")],
      { ...mount(), mount: "root", subvolume: "@var" },
      { ...mount(), dirname: "/srv" },
    ];
    await box.build(steps, ["--backend=loop"]);
    expect(inPartition(box, 1, "stat -c %a @var @var/tmp; cat @var/hard", "subvol=/")).toBe(
      "2750\n3777\na",
    );
    expect(box.image("test.img", 2).stat("/")).toMatchObject({ uid: 7, gid: 8 });
  },
);

buildTest("chattr flags and default ACLs move with the files", async ({ box }) => {
  const flag = onHost(
    "cd $ROOT/var; setfacl -d -m u:7:r .; touch locked; chattr +i locked; chattr +dA tmp",
  );
  const { stderr } = await box.build([...disk(), system, fill, flag, mount()], ["--backend=loop"]);
  expect([stderr, box.image().list("/var")]).toEqual(["", ["tmp"]]);
  const found = inPartition(box, 2, "lsattr -d locked tmp | tr -d e-; getfacl -nc . | grep :7:");
  expect(found.split("\n")).toEqual(["i lockd", "dA tmp", "default:user:7:r--"]);
});

buildTest("attributes that the volume cannot hold are warned of", THOROUGH, async ({ box }) => {
  const steps = disk().with(-2, { mkfs: "ext4", partition: "data", options: "-b 1024" });
  const large = onHost("setfattr -n user.large -v $(printf %2000s | tr ' ' a) $ROOT/var/hard");
  const roomy = steps.with(-3, { mkfs: "ext4", partition: "root", options: "-b 4096" });
  const { stderr } = await box.build([...roomy, system, fill, large, mount()], ["--backend=loop"]);
  expect(stderr).toContain(
    'the files in /var lose some extended attributes on their way to "data"',
  );
  expect(inPartition(box, 2, "stat -c %h hard; cat tmp/a")).toBe("2\na");
});

buildTest.for(["nofail", "defaults"])(
  "what goes onto an encrypted volume with %s leaves no clear copy",
  async (options, { box, needs }) => {
    needs("cryptsetup");
    const steps = [
      ...partitionSteps("msdos", ["root", "container"], [1, 17, 50]),
      {
        cryptsetup: "container",
        name: "data",
        password: "open sesame",
        pbkdf: "pbkdf2",
        "pbkdf-iterations": 1000,
      },
      ...disk().slice(-3),
      system,
      onHost("mkdir -p $ROOT/srv/confidential; echo confidential >$ROOT/srv/confidential/records"),
      { ...mount(options), dirname: "/srv" },
      onHost("test -s $ROOT/srv/confidential/records"),
    ];
    await box.build(steps, ["--backend=staged"]);
    expect(readFileSync(box.path("test.img")).includes("confidential")).toBe(false);
  },
);

buildTest(
  "a loader's files stay where it reads them, unless it is installed again",
  async ({ box }) => {
    const install = onHost(
      "mkdir -p $ROOT/boot/grub/i386-pc; date +%N >$ROOT/boot/grub/i386-pc/core.img",
    );
    const steps = [...disk(), system, install, { ...mount(), dirname: "/boot" }];
    expect((await box.build(steps)).stderr).toContain('still reads the files beneath "data"');
    expect(box.image().list("/boot/grub/i386-pc")).toEqual(["core.img"]);
    expect((await box.build([...steps, install])).stderr).toBe("");
  },
);
