import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { BACKENDS, disk, part, remarksOn } from "../support/disks.js";
import { buildTest, device, expect, onHost, test, THOROUGH } from "../support/index.js";

const write = (offset, more) => ({ "write-raw": device, offset, ...more });
const root = [part("root", "1MiB", "100%"), { mkfs: "ext4", partition: "root" }, { mount: "root" }];

buildTest.for(BACKENDS)(
  "writes files of the host and of the image: %s",
  async (backend, { box }) => {
    const [code, loader] = [randomBytes(440), randomBytes(2 ** 20 - 8192)];
    box.write("code", code);
    box.write("loader", loader);
    const steps = [
      ...disk("msdos"),
      ...root,
      { "copy-file": "/loader.bin", src: "loader" },
      write(0, { src: "code" }),
      write("16s", { from: "/loader.bin" }),
    ];
    await box.build(steps, ["--backend", backend]);
    const image = readFileSync(box.path("test.img"));
    expect(image.subarray(0, 440).equals(code)).toBe(true);
    expect(image.subarray(8192, 2 ** 20).equals(loader)).toBe(true);
    expect(box.image().list("/")).toContain("loader.bin");
  },
);

test.for([
  ["msdos", 0, 441, /the partition table in the MBR/],
  ["gpt", "8KiB", 1, /the GPT \(bytes 512 to 17407\)/],
  ["gpt", "131040s", 1, /the backup GPT/],
  ["msdos", "64s", 2 ** 20, /\(bytes 32768 to 1081343\) overlaps the partition "root"/],
  ["msdos", "64M", 1, /the end of the disk/],
  ["msdos", "-1", 1, /must be a whole number of bytes/],
  ["msdos", "0x2000", 2 ** 20 - 8192, undefined],
  ["gpt", "34s", 512, undefined],
])(
  "on %s, a write at %s of %i bytes is judged while planning",
  async ([label, offset, size, message], { box }) => {
    const src = box.write("loader", Buffer.alloc(size));
    const remarks = await remarksOn([
      ...disk(label),
      write(offset, { src }),
      part("root", "0%", "90%"),
    ]);
    expect(remarks).toEqual(message ? [expect.stringMatching(message)] : []);
    for (const remark of remarks) expect(remark).toMatch(/^4 error/);
  },
);

test("planning knows of GRUB, a later table and another write", async ({ box }) => {
  const loader = write("8K", { src: box.write("loader", "loader") });
  const [image, table] = disk("msdos");
  for (const [steps, message] of [
    [[image, table, ...root, loader, { grub: "bios", tag: "root" }], /overlaps GRUB/],
    [[image, loader, table], /the later mklabel/],
    [[image, table, loader, { ...loader, offset: 8197 }], /^5 .*overlaps .*loader/],
    [[image, table, write(0)], /"src" or "from" is missing/],
  ])
    expect(await remarksOn(steps)).toEqual([expect.stringMatching(message)]);
});

const [large, small] = [
  onHost("yes | head -c 2M >$ROOT/file"),
  onHost("yes | head -c 9K >$ROOT/file"),
];
const fromImage = (offset) => write(offset, { from: "/file" });
/** Boot code that names sector 1, which in turn lists 200 sectors from sector 2 on. */
const grub = onHost(String.raw`put() { printf "$2" | dd of=test.img bs=1 seek=$1 conv=notrunc; }
  put 92 '\001\000\000\000'; put 384 'GRUB \000'; put 1012 '\002\000\000\000\000\000\000\000\310'`);

buildTest.for([
  ["a partition", [large, fromImage("8K")], /test.vmdb:8:.*overlaps partition 1/],
  [
    "GRUB's core image",
    [small, grub, fromImage("64K")],
    /overlaps GRUB's boot loader \(bytes 1024 to 103423\)/,
  ],
  ["a missing file", [fromImage("8K")], /the image has no file \/file/],
  [
    "a later script",
    [small, fromImage("8K"), onHost("echo x | dd of=test.img bs=1K seek=9 conv=notrunc")],
    /test.vmdb:8:.*a later step wrote over it/,
  ],
])("the build stops for %s", THOROUGH, async ([, steps, message], { box }) => {
  const { status, stderr } = await box.attempt([...disk("msdos"), ...root, ...steps]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(message)]);
});
