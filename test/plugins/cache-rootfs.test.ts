import { existsSync } from "node:fs";
import { buildTest, expect, onHost, partitionSteps, sh, THOROUGH } from "../support/index.js";

const unless = "rootfs_unpacked";
const spec = (script, options = {}) => [
  ...partitionSteps("gpt", ["root", "boot"], [1, 9, 13]),
  { mkfs: "ext4", partition: "root" },
  { mkfs: "ext4", partition: "boot" },
  { mount: "root" },
  { mount: "boot", "mount-on": "root", dirname: "/boot" },
  { "unpack-rootfs": "root" },
  { "virtual-filesystems": "root" },
  { ...onHost(`echo >>runs; cd $ROOT; ${script}`), unless },
  { "cache-rootfs": "root", ...options },
];
const runs = (box) => Number(sh("wc -l <runs", box.directory));

buildTest.for([
  ["a.tar", "cat"],
  ["a.tar.gz", "gzip -d"],
  ["a.tgz", "gzip -d"],
  ["a.tbz", "bzip2 -d"],
  ["a.tar.xz", "xz -d"],
  ["a.tar.zst", "zstd -d"],
])(
  "%s holds every volume and no virtual filesystem",
  THOROUGH,
  async ([name, decompress], { box, needs }) => {
    needs(decompress.split(" ")[0]);
    await box.build(spec("touch a boot/b"), ["--rootfs-tarball", name]);
    expect(sh(`${decompress} <${name} | tar -t | grep -v '/$' | sort`, box.directory)).toBe(
      "./a\n./boot/b",
    );
  },
);

buildTest(
  "a second build gets owners, capabilities, ACLs, xattrs and hard links back",
  THOROUGH,
  async ({ box, needs }) => {
    needs("setcap", "setfacl", "setfattr");
    const steps = spec(
      "echo x >a; chown 1234:5678 a; chmod 4711 a; ln a b; setcap cap_net_raw+ep a; setfacl -m u:42:r a; setfattr -n user.k -v v a",
    );
    const describe = () => [
      box.image().stat("/a"),
      box.image().debugfs("ea_list /a").split("\n").sort(),
    ];
    await box.build(steps, ["--rootfs-tarball", "a.tar"]);
    const [stats, attributes] = describe();
    await box.build(steps, ["--rootfs-tarball", "a.tar"]);
    expect(runs(box)).toBe(1);
    expect(attributes.join()).toMatch(/security.capability.*posix_acl_access.*user.k/);
    expect(describe()).toEqual([{ ...stats, inode: box.image().stat("/b").inode }, attributes]);
  },
);

buildTest(
  "a tarball made for different steps is rebuilt, with a message",
  THOROUGH,
  async ({ box }) => {
    await box.build(spec("touch old"), ["--rootfs-tarball", "a.tgz"]);
    expect((await box.build(spec("touch new"), ["--rootfs-tarball", "a.tgz"])).stdout).toContain(
      "a.tgz was made for different steps",
    );
    await box.build(spec("touch new"), ["--rootfs-tarball", "a.tgz"]);
    expect([runs(box), box.image().stat("/old"), box.image().read("/new")]).toEqual([
      2,
      undefined,
      "",
    ]);
  },
);

buildTest(
  "a foreign tarball is kept unless force is set; options reach tar",
  THOROUGH,
  async ({ box }) => {
    sh("mkdir tree; touch tree/theirs tree/noise; tar -cf a.tar -C tree .", box.directory);
    await box.build(spec("false", { options: "--exclude=noise" }), ["--rootfs-tarball", "a.tar"]);
    expect(sh("tar -tf a.tar", box.directory)).toContain("noise");
    await box.build(spec("false", { options: "--exclude=noise", force: true }), [
      "--rootfs-tarball",
      "a.tar",
    ]);
    expect(sh("tar -tf a.tar | grep -v '/$'", box.directory)).toBe("./theirs");
  },
);

buildTest(
  "a failure leaves no tarball, and without the option both steps do nothing",
  THOROUGH,
  async ({ box }) => {
    expect(
      (await box.attempt(spec("true", { options: "no-such-file" }), ["--rootfs-tarball", "a.tar"]))
        .status,
    ).toBe(1);
    expect(existsSync(box.path("a.tar"))).toBe(false);
    await box.build(spec("true"));
    expect(runs(box)).toBe(2);
  },
);
