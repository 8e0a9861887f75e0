import { createHash } from "node:crypto";
import { readdirSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { execaSync } from "execa";
import fc from "fast-check";
import { compareVersions } from "../../src/inspect/system/packages.js";
import { asNobody, expect, sh, test, THOROUGH } from "../support/index.js";
import { json } from "./support.js";

const UUID = "11111111-2222-3333-4444-555555555555";
const ext = (tree, image, options = "") =>
  `mke2fs -qF -t ext4 -U ${UUID} -d ${tree} ${options} ${image} 4M`;
const poke = (image, at) => `printf X | dd of=${image} bs=1 seek=${at} conv=notrunc status=none`;
const paths = (files) => files.map(({ tree, path }) => `${tree}${path}`);

/** A disk with an ESP, and in logical partitions a root, a /var, swap and something unknown. */
function makeDisk(box, image, edit = ":") {
  sh(
    `rm -rf root var; mkdir -p root/etc root/boot/efi root/var var/lib/dpkg
    printf '%s\\n' 'LABEL=my\\040var /var ext4 defaults' 'PARTUUID=0000abcd-01 /boot/efi vfat' >root/etc/fstab
    echo 'PRETTY_NAME="Test 1"' >root/etc/os-release; echo k >root/boot/vmlinuz-6.1-test
    printf 'Package: dpkg\\nStatus: install ok installed\\nInstalled-Size: 2\\nVersion: 1\\nArchitecture: arm64\\n' >var/lib/dpkg/status
    seq 50000 >var/lib/large; ln var/lib/large var/lib/link; truncate -s 1T var/sparse
    echo a >root/var/hidden; echo a >loader; ${edit}
    truncate -s 24M ${image}
    printf '%s\\n' 'label-id: 0xabcd' 1M,2M,ef 3M,,5 4M,4M 9M,4M 14M,1M,82 16M,1M | sfdisk -q ${image}
    mkfs.vfat -i 1 --offset 2048 ${image} 2048 2>&1
    mmd -i ${image}@@1M ::EFI ::EFI/BOOT; mcopy -i ${image}@@1M loader ::EFI/BOOT/BOOTAA64.EFI
    ${ext("root", image, "-E offset=4194304")}
    ${ext("var", image, "-b 4096 -O ^has_journal -L 'my var' -E offset=9437184")}
    truncate -s 1M swap; mkswap -q -U ${UUID} swap 2>&1; dd if=swap of=${image} bs=1M seek=14 conv=notrunc status=none`,
    box.directory,
  );
}

const TOOLS = ["debugfs", "sfdisk", "mkfs.vfat", "mcopy"];

test("inspect describes a system that lies on several volumes", async ({ box, needs }) => {
  needs(...TOOLS);
  makeDisk(box, "a.img");
  const report = await json(box, ["inspect", "a.img"]);
  expect(report).toMatchObject({
    status: 0,
    table: "msdos",
    loaders: ["EFI/BOOT/BOOTAA64.EFI"],
    partitions: [
      { number: 1, type: "vfat", mountPoints: ["/boot/efi"] },
      { number: 2, role: "extended" },
      { number: 5, type: "ext4", mountPoints: ["/"], filesystemSize: 4 << 20 },
      { number: 6, label: "my var", mountPoints: ["/var"] },
      { number: 7, unreadable: "it is swap space" },
      { number: 8, unreadable: "it holds no known filesystem" },
    ],
    systems: [
      { name: "Test 1", architecture: "arm64", kernels: ["6.1-test"], packages: [{ size: 2048 }] },
    ],
  });
  // The hard link and the hole take no room.
  const size = Number(sh("cat var/lib/large var/lib/dpkg/status | wc -c", box.directory));
  expect(report.directories).toContainEqual({ tree: "", path: "/var", size });
});

test(
  "diff finds changes on every volume, under mounts and between partitions",
  THOROUGH,
  async ({ box, needs }) => {
    needs(...TOOLS);
    makeDisk(box, "a.img");
    makeDisk(box, "b.img");
    const same = await box.run(["diff", "a.img", "b.img"]);
    expect(same).toMatchObject({
      status: 0,
      stdout: expect.stringContaining("partition 7: it is swap"),
    });

    sh(poke("b.img", (16 << 20) + 5000), box.directory);
    expect(await json(box, ["diff", "a.img", "b.img"])).toMatchObject({
      status: 1,
      disk: [],
      partitions: [{ number: 8, differences: ["bytes"] }],
    });

    makeDisk(box, "c.img", `echo b | tee root/var/hidden loader; ${poke("var/sparse", 2 ** 39)}`);
    sh(`${poke("c.img", 8192)}; sfdisk -q --activate c.img 1`, box.directory);
    const { files, disk, partitions } = await json(box, ["diff", "a.img", "c.img"]);
    expect(paths(files)).toEqual([
      "/boot/efi/EFI/BOOT/BOOTAA64.EFI",
      "/var/sparse",
      "beneath /var/hidden",
    ]);
    expect(disk).toEqual([{ difference: "bytes" }]);
    expect(partitions).toMatchObject([{ number: 1, differences: ["flags"] }]);
  },
);

/** Writes a system with one package. Its files are listed under /bin, which is a symlink. */
function makeSystem(box, name, version, files) {
  const md5 = (text) => createHash("md5").update(text).digest("hex");
  sh(
    `mkdir -p ${name}/usr/bin ${name}/etc ${name}/var/lib/dpkg/info; ln -s usr/bin ${name}/bin`,
    box.directory,
  );
  const names = Object.keys(files);
  for (const file of names) box.write(`${name}/usr/bin/${file}`, files[file]);
  box.write(`${name}/etc/conf`, version);
  const info = `${name}/var/lib/dpkg/info/tool:amd64`;
  box.write(`${info}.list`, `/etc/conf\n${names.map((file) => `/bin/${file}\n`).join("")}`);
  box.write(`${info}.md5sums`, names.map((file) => `${md5(files[file])}  bin/${file}\n`).join(""));
  box.write(
    `${name}/var/lib/dpkg/status`,
    `Package: tool\nStatus: install ok installed\nArchitecture: amd64\nVersion: ${version}\nConffiles:\n /etc/conf ${md5(version)}\n`,
  );
}

test("an upgrade explains only the files that are as their package shipped them", async ({
  box,
  needs,
}) => {
  needs("debugfs");
  const common = (text) =>
    Object.fromEntries(
      ["plain", "edited", "reverted", "chmod", "deleted"].map((name) => [name, text]),
    );
  makeSystem(box, "old", "1.9", { ...common("1"), dropped: "1" });
  makeSystem(box, "new", "1.10", { ...common("2"), fresh: "2222" });
  sh(
    `printf 3 | tee new/usr/bin/edited old/usr/bin/reverted; chmod u+s new/usr/bin/chmod; rm new/usr/bin/deleted
    ${ext("old", "old.img")}; ${ext("new", "new.img")}`,
    box.directory,
  );
  const { packages, files, directories } = await json(box, ["diff", "old.img", "new.img"]);
  expect(packages).toMatchObject([{ name: "tool", change: "upgraded", old: "1.9", new: "1.10" }]);
  expect(paths(packages[0].files)).toEqual([
    "/etc/conf",
    ...["dropped", "fresh", "plain"].map((name) => `/usr/bin/${name}`),
    ...["list", "md5sums"].map((name) => `/var/lib/dpkg/info/tool:amd64.${name}`),
  ]);
  expect(paths(files)).toEqual([
    ...["chmod", "deleted", "edited", "reverted"].map((name) => `/usr/bin/${name}`),
    "/var/lib/dpkg/status",
  ]);
  expect(directories).toContainEqual({ tree: "", path: "/usr/bin", growth: 2 });
});

test("names from an image cannot disturb the terminal", async ({ box, needs }) => {
  needs("debugfs");
  sh(
    String.raw`mkdir old new; touch "new/$(printf 'a\033[2J\n\377\\b')" "new/$(printf 'c\302\233\342\200\256')"
    ${ext("old", "old.img")}; ${ext("new", "new.img", String.raw`-L "$(printf '\033c')"`)}`,
    box.directory,
  );
  const { stdout } = await box.run(["diff", "old.img", "new.img"]);
  expect(stdout).toContain(String.raw`/a\x1b[2J\n\xff\\b`);
  expect(stdout).toContain(String.raw`/c\u{9b}\u{202e}`);
  expect(stdout).toMatch(/^[ -~\n]+$/);
  expect((await box.run(["diff", "--json", "old.img", "new.img"])).stdout).toMatch(/^[ -~]+$/);
});

test(
  "every format reads as the raw image does, without root or a trace",
  THOROUGH,
  async ({ box, needs }) => {
    needs(
      ...TOOLS,
      "qemu-img",
      "xz",
      "zstd",
      "root with loop devices",
      "a checkout and Node that others can read",
    );
    makeDisk(box, "raw");
    sh(
      `for format in qcow2 vmdk vhdx vdi; do qemu-img convert -O $format raw $format; done
    gzip -1 <raw >gz; xz -0 <vmdk >xz; zstd -q <qcow2 >'-z?@@'`,
      box.directory,
    );
    const sums = () => sh("cksum raw qcow2 vmdk vhdx vdi", box.directory);
    const before = sums();
    const nobody = asNobody(box);
    for (const pair of [
      ["raw", "qcow2"],
      ["vmdk", "vhdx"],
      ["vdi", "gz"],
      ["xz", "./-z?@@"],
    ])
      expect(await box.run(["diff", ...pair], nobody)).toMatchObject({ status: 0, stderr: "" });
    expect(sums()).toBe(before);
    expect(readdirSync(box.path("tmp"))).toEqual([]);
  },
);

const cut = (format) => `qemu-img convert -O ${format} good bad; truncate -s -70000 bad`;

test.for([
  ["an empty file", ": >bad", "too short"],
  ["text", "seq 9999 >bad", "neither a partition table nor"],
  ["a FIFO", "mkfifo bad", "neither a regular file"],
  ["a truncated filesystem", "head -c 3M good >bad", "truncated"],
  [
    "a truncated disk",
    "truncate -s 9M bad; echo , | sfdisk -q bad; truncate -s 5M bad",
    "truncated",
  ],
  [
    "a truncated GPT",
    "truncate -s 9M bad; echo , | sfdisk -qX gpt bad; truncate -s 5M bad",
    "truncated",
  ],
  [
    "a damaged directory",
    "cp good bad; debugfs -wR 'zap_block -f /d -o 40 -l 9 -p 7 0' bad 2>&1",
    "is damaged",
  ],
  [
    "a damaged GPT",
    `truncate -s 9M bad; echo , | sfdisk -qX gpt bad; ${poke("bad", 1100)}`,
    "primary GPT",
  ],
  [
    "a damaged logical partition",
    `truncate -s 9M bad; printf '1M,,5\n,\n' | sfdisk -q bad; ${poke("bad", 2 ** 20 + 510)}`,
    "chain of logical",
  ],
  ["a truncated gzip", "gzip <good | head -c 9000 >bad", "cannot be decompressed"],
  ["a truncated qcow2", cut("qcow2"), "truncated"],
  ["a truncated VDI", "qemu-img convert -O vdi good bad; truncate -s -1M bad", "truncated"],
  ["a truncated VMDK", cut("vmdk"), "truncated"],
  ["a backing file", "qemu-img create -qf qcow2 -F raw -b good bad", "depends on another file"],
  ["a data file", "qemu-img create -qf qcow2 -o data_file=data bad 4M", "depends on another file"],
  [
    "a VMDK's parent",
    "qemu-img convert -O vmdk good v; qemu-img create -qf vmdk -F vmdk -b v bad",
    "depends on another",
  ],
])("%s is an error", THOROUGH, async ([, damage, message], { box, needs }) => {
  needs("debugfs", "sfdisk", "qemu-img");
  sh(`mkdir -p tree/d; seq 99999 >tree/d/file; ${ext("tree", "good")}; ${damage}`, box.directory);
  const { status, stdout, stderr } = await box.run(["diff", "good", "bad"]);
  expect(stderr).toMatch(new RegExp(`^error: cannot read bad: .*${message}`));
  expect([status, stdout, readdirSync(box.path("tmp"))]).toEqual([2, "", []]);
});

test(
  "a LUKS volume is named, and a damaged backup GPT is a difference",
  THOROUGH,
  async ({ box, needs }) => {
    needs("sfdisk");
    sh(
      String.raw`truncate -s 9M a.img; echo 1M,4M | sfdisk -qX gpt a.img
    printf 'LUKS\272\276\0\1' | dd of=a.img bs=1M seek=1 conv=notrunc status=none
    cp a.img b.img; ${poke("b.img", (9 << 20) - 600)}`,
      box.directory,
    );
    const { status, stdout } = await box.run(["diff", "a.img", "b.img"]);
    expect(stdout).toContain("both  partition 1: it is encrypted with LUKS");
    expect(stdout).toContain("fault none -> the backup GPT is damaged or missing");
    expect(status).toBe(1);
  },
);

test("a journal is not replayed, and then the bytes decide", THOROUGH, async ({ box, needs }) => {
  needs("debugfs");
  sh(
    `mkdir tree; ${ext("tree", "a.img")}; cp a.img b.img; seq 999 >block
    printf 'jo\\njw -b 3000 block\\njc\\n' | debugfs -wf - b.img 2>&1; cp b.img c.img`,
    box.directory,
  );
  const report = await json(box, ["diff", "a.img", "b.img"]);
  expect(report).toMatchObject({
    status: 1,
    files: [],
    unread: [{ image: "new", needsRecovery: true }],
  });
  sh("cmp b.img c.img", box.directory);
});

test("a signal leaves no temporary files", THOROUGH, async ({ box }) => {
  sh("mkdir bin; echo text | gzip >a.gz", box.directory);
  box.write("bin/gzip", "#!/bin/sh\necho >started; exec sleep 600\n");
  sh("chmod +x bin/gzip; mkfifo started", box.directory);
  const child = box.start(["inspect", "a.gz"], {
    env: { PATH: `${box.path("bin")}:${process.env.PATH}` },
  });
  await readFile(box.path("started"));
  expect(readdirSync(box.path("tmp"))).toHaveLength(1);
  child.kill("SIGTERM");
  expect((await child).exitCode).toBe(143);
  expect(readdirSync(box.path("tmp"))).toEqual([]);
});

test("versions are ordered as dpkg orders them", THOROUGH, ({ needs }) => {
  needs("dpkg");
  const version = fc.stringMatching(/^([01]:)?1[019a~+.]{0,3}(-[01a~]{1,2})?$/);
  fc.assert(
    fc.property(version, version, (a, b) => {
      const relation = ["lt", "eq", "gt"][Math.sign(compareVersions(a, b)) + 1];
      execaSync("dpkg", ["--compare-versions", a, relation, b]);
    }),
    { numRuns: 40 },
  );
});
