import { mkdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { open } from "node:fs/promises";
import fc from "fast-check";
import { keepEarlier, stampCopies } from "../../src/storage/fat/earlier.js";
import { Gatherer } from "../../src/storage/fat/gather.js";
import { Journal } from "../../src/storage/fat/journal.js";
import { extractFat, listFat } from "../../src/storage/fat/read.js";
import { FatTable } from "../../src/storage/fat/table.js";
import { writeFat } from "../../src/storage/fat/write.js";
import {
  buildTest,
  diskSteps,
  expect,
  onHost,
  partitionSteps,
  sh,
  test,
  THOROUGH,
} from "../support/index.js";

/** Does what a build does with the FAT volume in the file `part`, with no mount, and `edit` as its steps. */
async function rewrite(box, edit) {
  const directory = box.path("stand-in");
  rmSync(directory, { recursive: true, force: true });
  mkdirSync(directory);
  const host = { signal: new AbortController().signal };
  const mount = { volume: { tag: "fat" }, directory, path: "/", zeroFree: true };
  const file = await open(box.path("part"), "r+");
  const journal = new Journal(directory);
  try {
    const earlier = await FatTable.read(file);
    const listing = await listFat(earlier);
    await extractFat(earlier, listing, directory);
    const stamps = await stampCopies(listing, directory);
    edit(directory);
    const top = await new Gatherer(host, mount, directory, journal).gather();
    const fat = await FatTable.read(file);
    const present = await listFat(fat);
    keepEarlier(top, present, stamps);
    await writeFat(fat, present, top, mount);
  } finally {
    journal.close();
    await file.close();
  }
}

const format = (box, options, kibibytes) =>
  sh(`rm -f part; mkfs.vfat -C ${options} part ${kibibytes}`, box.directory);
const describeTree = (box, directory) =>
  sh(
    String.raw`cd ${directory}; { find . -type d; find . -type f -printf '%p %T@\n' -exec cksum {} +; } | sort`,
    box.directory,
  );

const piece = fc.constantFrom(..."aZ1_~ .+[]č語É", "long name ", "LONGNA~1", ".txt", ".EFI");
const name = fc
  .array(piece, { minLength: 1, maxLength: 14 })
  .map((pieces) => pieces.join(""))
  .filter((text) => !/[. ]$/.test(text));
const file = fc.record({
  size: fc.oneof(fc.constantFrom(0, 512, 2048, 2049), fc.nat(9000)),
  time: fc.integer({ min: 2e8, max: 1e9 }).map((half) => half * 2),
});
const directoryOf = (child) =>
  fc.uniqueArray(fc.tuple(name, child), { selector: ([text]) => text.toUpperCase() });
const tree = directoryOf(fc.oneof(file, directoryOf(fc.oneof(file, directoryOf(file)))));

function plant(directory, entries) {
  for (const [text, entry] of entries) {
    const path = `${directory}/${text}`;
    if (Array.isArray(entry)) {
      mkdirSync(path);
      plant(path, entry);
    } else {
      writeFileSync(path, Buffer.alloc(entry.size, `${text}${entry.time}`));
      utimesSync(path, entry.time, entry.time);
    }
  }
}

test(
  "random trees, written and then changed, are read back by mtools and pass fsck",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    const layouts = fc.constantFrom(
      ["-F 12", 4000],
      ["-F 16 -n NAME", 17000],
      ["-F 32 -n NAME", 34000],
      ["-S 4096", 8000],
    );
    await fc.assert(
      fc.asyncProperty(layouts, tree, tree, async ([options, size], first, second) => {
        format(box, options, size);
        await rewrite(box, (directory) => plant(directory, first));
        const change = (directory) => {
          for (const [text] of first.slice(0, 2))
            rmSync(`${directory}/${text}`, { recursive: true });
          plant(directory, [["second", second]]);
        };
        await rewrite(box, change);
        sh(
          "fsck.vfat -n part; rm -rf want got; mkdir want got; TZ=UTC mcopy -i part -s -m :: got",
          box.directory,
        );
        plant(box.path("want"), first);
        change(box.path("want"));
        expect(describeTree(box, "got")).toBe(describeTree(box, "want"));
      }),
      { numRuns: 12 },
    );
  },
);

test("what was on the volume keeps its place and attributes, and deleted data goes", async ({
  box,
  needs,
}) => {
  needs("mkfs.vfat", "mcopy");
  format(box, "-n NAME", 2000);
  const mtools = (script) => sh(`export MTOOLSRC=/dev/null; ${script}`, box.directory);
  mtools(`seq 9000 | sed s/$/secret/ >a; echo loader >ldlinux.sys; echo >Ä.TXT
    mcopy -i part a ldlinux.sys Ä.TXT ::; mattrib -i part +r +h ::ldlinux.sys`);
  const loader = "mshowfat -i part ::ldlinux.sys; mattrib -i part ::ldlinux.sys";
  const before = mtools(loader);
  await rewrite(box, (directory) => {
    rmSync(`${directory}/a`);
    writeFileSync(`${directory}/b`, "b");
    mtools("mmd -i part ::direct; mcopy -i part ldlinux.sys ::direct/c");
  });
  expect(mtools(loader)).toBe(before);
  expect(mtools("fsck.vfat -n part >&2; mdir -/ -b -i part :: | sort | xargs")).toBe(
    "::/b ::/direct/ ::/direct/c ::/Ä.TXT",
  );
  expect(mtools("mtype -i part ::direct/c; blkid -p -o value -s LABEL part")).toBe("loader\nNAME");
  expect(readFileSync(box.path("part")).includes("secret")).toBe(false);
});

test("names that mtools cannot write are stored, on a FAT32 with few clusters", async ({
  box,
  needs,
}) => {
  needs("mkfs.vfat");
  format(box, "-F 32", 8000);
  await rewrite(box, (directory) => sh("touch aux 😀.a; touch -d @0 old", directory));
  const bytes = readFileSync(box.path("part"));
  for (const text of ["aux\0", "😀.a\0"])
    expect(bytes.includes(Buffer.from(text, "utf16le"))).toBe(true);
  expect(bytes.readUInt16LE(bytes.indexOf("OLD        ") + 24), "1980-01-01").toBe(33);
  expect(sh("fsck.vfat -n part", box.directory)).toContain("3 files");
});

test.for([
  ["touch a:b", `"/a:b": it holds ':'`],
  ["touch 'a '", "ends in a space"],
  ["touch ...", "nothing but dots"],
  [String.raw`touch "$(printf 'a\tb')"`, "control character"],
  [String.raw`touch "$(printf 'a\377')"`, "is not UTF-8"],
  ["mkfifo p", "/p is a device, pipe or socket"],
  ["echo 1 >a; echo 2 >>A", "are one name on FAT, but their contents differ"],
  ["mkdir a; touch A.", "only one of them is a directory"],
  [
    "seq -f 'a long name %g' 200 | xargs -d '\\n' touch",
    /top directory of "fat" is full.* 512 .* 200 names need 591/,
  ],
  ["truncate -s 3M a", '"fat" is too small'],
  ["truncate -s 4G a", "/a is too large for FAT"],
  ["ln -s /etc/passwd l", "leads to no file of the image"],
  ["ln -s ../part l", "leads to no file of the image"],
  ["ln -s l l", "leads to no file of the image"],
  ["ln -s . l", "holds the link itself"],
  ["mkdir a b; ln -s ../b a/l; ln -s ../a b/l", "which FAT cannot hold"],
])("%s is refused for its true reason", async ([script, reason], { box, needs }) => {
  needs("mkfs.vfat");
  format(box, "", 2000);
  await expect(rewrite(box, (directory) => sh(script, directory))).rejects.toThrow(reason);
});

/** Each line of each file on the image's first partition, as `PATH:LINE`. */
function linesOnFat(box) {
  const read = "mkdir got; mcopy -s -i test.img@@1M :: got; cd got; grep -r . | sort";
  return sh(read, box.directory).split("\n");
}

buildTest.for(["loop", "staged"])(
  "on %s, links become copies and names that differ in case become one",
  THOROUGH,
  async (backend, { box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    const script = `cd "$ROOT"; echo image >hostname; cd boot
      echo a >uInitrd-1; ln -s uInitrd-1 uInitrd || cp uInitrd-1 uInitrd
      ln uInitrd-1 hard || cp uInitrd-1 hard
      ln -s /hostname absolute || cp ../hostname absolute
      mkdir dtb-1; echo b >dtb-1/x; ln -s dtb-1 dtb || cp -r dtb-1 dtb
      mkdir -p EFI/BOOT EFI/boot; echo c >EFI/boot/čas.txt.
      echo MZ1 >EFI/BOOT/BOOTX64.EFI; echo MZ2 >EFI/boot/BOOTX64.efi`;
    await box.build(
      [
        ...partitionSteps("msdos", ["fat", "root"], [1, 9, 17]),
        { mkfs: "vfat", partition: "fat" },
        { mkfs: "ext4", partition: "root" },
        { mount: "root" },
        { mount: "fat", "mount-on": "root", dirname: "/boot" },
        onHost(script),
      ],
      [`--backend=${backend}`],
    );
    expect(linesOnFat(box)).toEqual([
      "EFI/BOOT/BOOTX64.EFI:MZ2",
      "EFI/BOOT/čas.txt:c",
      "absolute:image",
      "dtb-1/x:b",
      "dtb/x:b",
      "hard:a",
      "uInitrd-1:a",
      "uInitrd:a",
    ]);
  },
);

buildTest(
  "in directories that become one, a name keeps the spelling that was written first",
  THOROUGH,
  async ({ box, needs }) => {
    needs("mkfs.vfat", "mcopy");
    const script = onHost(`cd "$ROOT"; echo a >target; mkdir OLD old
      echo a >old/File; echo a >OLD/FILE
      echo a >OLD/Other; echo a >old/OTHER
      mkdir old/Dir OLD/DIR; echo a >OLD/DIR/Deep; echo a >old/Dir/DEEP
      echo a >old/Link; ln -s ../target OLD/LINK || cp target OLD/LINK
      echo MZ1 >old/Boot.efi; echo MZ2 >OLD/BOOT.EFI`);
    await box.build([...diskSteps({ type: "vfat" }), script], ["--backend=staged"]);
    expect(linesOnFat(box)).toEqual([
      "OLD/Boot.efi:MZ2",
      "OLD/Dir/Deep:a",
      "OLD/File:a",
      "OLD/Link:a",
      "OLD/Other:a",
      "target:a",
    ]);
  },
);

buildTest.for(["ln -s", "ln"])(
  "a file that is written after `%s` fails the build, since a copy would have differed",
  THOROUGH,
  async (link, { box, needs }) => {
    needs("mkfs.vfat");
    const script = onHost(`cd "$ROOT"; echo 1 >a; ${link} a b || cp a b; echo 2 >a`);
    expect(
      await box.attempt([...diskSteps({ type: "vfat" }), script], ["--backend=staged"]),
    ).toMatchObject({ status: 1, stderr: expect.stringMatching(/is a link.* after /) });
  },
);

buildTest.for(["loop", "staged"])(
  "on %s, a script beside a FAT volume cannot reach the host's EFI variables",
  THOROUGH,
  async (backend, { box, needs }) => {
    needs("mkfs.vfat", "/sys/firmware");
    // The build gets made-up firmware, in a mount namespace of its own.
    box.write("firmware/efi/efivars/BootOrder", "host");
    const mock = 'mount --bind firmware /sys/firmware; exec "$@"';
    await box.build(
      [...diskSteps({ type: "vfat" }), onHost("echo image >/sys/firmware/efi/efivars/BootOrder")],
      [`--backend=${backend}`],
      { under: ["unshare", "--mount", "sh", "-ec", mock, "sh"] },
    );
    expect(readFileSync(box.path("firmware/efi/efivars/BootOrder"), "utf8")).toBe("host");
  },
);
