import { existsSync, readFileSync } from "node:fs";
import { debianTest } from "../support/debian.js";
import {
  buildTest,
  device,
  diskSteps,
  expect,
  inImage,
  partitionSteps,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

const bare = [
  { mkimg: device, size: "8M" },
  { mklabel: "msdos", device },
];

test.for(["qcow2", "vmdk", "vhdx", "vdi"])(
  "--format %s holds the same disk",
  async (format, { box, needs }) => {
    needs("qemu-img", "parted");
    const { stderr } = await box.build(bare, [`--format=${format}`, `--output=a.${format}`]);
    sh(
      `qemu-img check -f ${format} a.${format}; qemu-img convert -f ${format} a.${format} raw`,
      box.directory,
    );
    const raw = readFileSync(box.path("raw"));
    expect([stderr, raw.length, raw.readUInt16BE(510)]).toEqual(["", 8 * 2 ** 20, 0x55aa]);
  },
);

test.for(["zstd", "xz", "gzip"])(
  "--compress %s, with a checksum of the result",
  async (tool, { box, needs }) => {
    needs(tool, "parted");
    const { stderr } = await box.build(bare, [`--compress=${tool}`, "--checksum"]);
    expect(stderr).toContain(`warning: test.img will be compressed with ${tool}`);
    expect(sh(`sha256sum -c test.img.sha256; ${tool} -d <test.img | wc -c`, box.directory)).toBe(
      `test.img: OK\n${8 * 2 ** 20}`,
    );
  },
);

test(
  "a name selects nothing, and options that cannot work are refused at once",
  THOROUGH,
  async ({ box, needs }) => {
    needs("parted");
    const { stderr } = await box.build(bare, ["--output=a.qcow2.xz"]);
    expect(stderr).toMatch(/will be raw, not qcow2[^]*will not be compressed/);
    expect(readFileSync(box.path("a.qcow2.xz")).length).toBe(8 * 2 ** 20);
    for (const [steps, ...flags] of [
      [bare, "--bmap", "--format=qcow2"],
      [[{ echo: "" }], "--checksum"],
      [bare, "--sbom=test.vmdb"],
      [bare, "--sbom=none/a"],
    ])
      expect((await box.attempt(steps, flags)).status, flags.join()).toBe(2);
  },
);

test("a conversion that fails leaves the earlier image, and nothing else", async ({
  box,
  needs,
}) => {
  needs("parted");
  box.write("test.img", "earlier");
  box.write("bin/qemu-img", "#!/bin/sh\nexit 1\n", 0o755);
  const { status } = await box.attempt(bare, ["--format=qcow2", "--checksum"], {
    env: { PATH: `${box.path("bin")}:${process.env.PATH}` },
  });
  expect([status, sh("cat test.img; echo; ls -A | grep test.img", box.directory)]).toEqual([
    1,
    "earlier\ntest.img",
  ]);
});

buildTest.for(["loop", "staged"])(
  "bmaptool writes sound volumes over old data (%s)",
  THOROUGH,
  async (backend, { box, needs }) => {
    needs("bmaptool", "zstd", "mcopy");
    const types = ["ext4", "ext2", "vfat"];
    const steps = [
      ...partitionSteps("msdos", types, [1, 65, 73, 113]),
      ...types.map((type) => ({ mkfs: type, partition: type })),
      { mount: "ext4" },
      { "create-file": "/a", contents: "a" },
    ];
    await box.build(steps, [
      `--backend=${backend}`,
      "--output=a.img.zst",
      "--compress=zstd",
      "--bmap",
    ]);
    const output = sh(
      `yes | head -c 114M >card; loop=$(losetup -f --show card); status=0; bmaptool copy a.img.zst $loop 2>&1 || status=1; losetup -d $loop; [ $status = 0 ]
    e2fsck -fn card?offset=1048576; e2fsck -fn card?offset=${65 * 2 ** 20}; dd if=card of=fat bs=1M skip=73; fsck.vfat -n fat`,
      box.directory,
    );
    expect([output.includes("discovered bmap file"), box.image("card").read("/a")]).toEqual([
      true,
      "a",
    ]);
  },
);

debianTest("the SBOM agrees with dpkg-query", THOROUGH, async ({ box, debian }) => {
  await box.build(
    [
      ...debian.steps,
      inImage(
        "dpkg-query -Wf '${Package} ${Version} built package from: ${source:Package} ${source:Version}\\n' >/listed",
      ),
    ],
    [...debian.flags, "--sbom=sbom.json"],
  );
  const sbom = JSON.parse(readFileSync(box.path("sbom.json"), "utf8"));
  const { spdxVersion } = sbom;
  const packages = sbom.packages.slice(0, -1);
  expect(sbom.packages.at(-1)).toMatchObject({ name: "debian", versionInfo: "12" });
  expect(
    packages
      .map(({ name, versionInfo, sourceInfo }) => `${name} ${versionInfo} ${sourceInfo}`)
      .sort(),
  ).toEqual(box.image().read("/listed").trim().split("\n").sort());
  expect(packages.filter(({ SPDXID }) => !/^SPDXRef-[a-z\d.-]+$/.test(SPDXID))).toEqual([]);
  const purl = packages.find(({ name }) => name === "libstdc++6").externalRefs[0].referenceLocator;
  expect([spdxVersion, purl]).toEqual([
    "SPDX-2.3",
    expect.stringMatching(
      /^pkg:deb\/debian\/libstdc%2B%2B6@12[^+]*\?arch=\w+&distro=debian-12&upstream=gcc-12$/,
    ),
  ]);
  expect((await box.attempt(diskSteps(), ["--sbom=other.json"])).stderr).toContain(
    "has no /var/lib/dpkg/status",
  );
  expect(existsSync(box.path("other.json"))).toBe(false);
});
