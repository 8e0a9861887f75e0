import * as fs from "node:fs";
import { execaSync } from "execa";
import fc from "fast-check";
import { nameFromBytes, nameToBytes } from "../../src/host/files/byte-names.js";
import { buildTest, diskSteps, expect, onHost, sh, test, THOROUGH } from "../support/index.js";

const BLOCK = 4096;

test("any name survives the trip through a string", () => {
  const name = fc
    .oneof(fc.uint8Array(), fc.string({ unit: "binary" }))
    .map((data) => Buffer.from(data));
  fc.assert(
    fc.property(name, name, (first, second) => {
      const path = `${nameFromBytes(first)}/${nameFromBytes(second)}`;
      expect(nameToBytes(path)).toEqual(Buffer.concat([first, Buffer.from("/"), second]));
    }),
  );
});

const entry = fc.record({
  kind: fc.constantFrom("file", "file", "directory", "hard link", "symlink"),
  name: fc.constantFrom("a", "-b", "c d", "\n", "\\n", "\xe9", "\xc4\x8d", "*", "'"),
  parent: fc.nat(),
  other: fc.nat(),
  mode: fc.constantFrom(0o644, 0o400, 0o755, 0o4711, 0o1777),
  blocks: fc.array(fc.constantFrom("data", "zeros", "hole", "hole"), { maxLength: 8 }),
  xattr: fc.constantFrom("", "", "user.note", "security.capability"),
});

/** Paths are Latin-1 here, which gives each byte a character. */
function makeTree(top, entries) {
  const bytes = (path) => Buffer.from(path, "latin1");
  const [directories, files, dump] = [[top], [], []];
  fs.mkdirSync(top, { recursive: true });
  for (const [at, { kind, name, parent, other, mode, blocks, xattr }] of entries.entries()) {
    const path = `${directories[parent % directories.length]}/${name}${at}`;
    if (kind === "symlink") fs.symlinkSync(bytes(name), bytes(path));
    else if (kind === "hard link" && files.length > 0)
      fs.linkSync(bytes(files[other % files.length]), bytes(path));
    else {
      if (kind === "directory") fs.mkdirSync(bytes(path));
      else writeBlocks(bytes(path), blocks, at + 1);
      (kind === "directory" ? directories : files).push(path);
      fs.chmodSync(bytes(path), mode);
      const escaped = path.replace(
        /[\n\\]/g,
        (c) => `\\${c.charCodeAt(0).toString(8).padStart(3, "0")}`,
      );
      if (xattr) dump.push(`# file: ${escaped}\n${xattr}=0x0100000200200000${"0".repeat(24)}\n\n`);
    }
  }
  execaSync("setfattr", ["--restore=-"], { input: bytes(dump.join("")) });
}

function writeBlocks(path, blocks, fill) {
  const file = fs.openSync(path, "w");
  fs.ftruncateSync(file, blocks.length * BLOCK);
  for (const [at, block] of blocks.entries()) {
    const data = Buffer.alloc(BLOCK, block === "data" ? fill : 0);
    if (block !== "hole") fs.writeSync(file, data, 0, BLOCK, at * BLOCK);
  }
  fs.closeSync(file);
}

// Each file's line names its first hard link, so that equal lines mean equal groups.
const DESCRIBE = String.raw`export LC_ALL=C; cd "$1"; sync -f .
  find . -mindepth 1 -printf '%p %y %m %U %l\0' -type f -printf '%p %s bytes %b blocks\0' | sort -z
  find . -type f -printf '%p/%i\0' | sort -z | perl -0ne '/(.*)\/(\d+)/s; print "$1 = ", $first{$2} //= $1, "\0"'
  find . -type f -print0 | sort -z | xargs -0 sha256sum
  find . -print0 | sort -z | xargs -0 getfattr -hd -m '^(user\.|security\.cap)' -e hex`;

buildTest("copy-dir gives what cp -a gives, on random trees", THOROUGH, async ({ box, needs }) => {
  needs("setfattr", "perl");
  const trees = fc.sample(fc.array(entry, { minLength: 5, maxLength: 20 }), 25);
  for (const [at, entries] of trees.entries()) makeTree(box.path(`trees/${at}`), entries);
  box.write("describe.sh", DESCRIBE);
  await box.build([
    ...diskSteps({ size: "64M" }),
    { "copy-dir": "/ours", src: "trees", umask: "0000" },
    onHost(`cp -a trees $ROOT/theirs
      for name in ours theirs; do sh -e describe.sh $ROOT/$name | tr '\\0' '\\n' >$name; done`),
  ]);
  const [ours, theirs] = ["ours", "theirs"].map((name) =>
    fs.readFileSync(box.path(name), "latin1"),
  );
  expect(theirs).toMatch(/security\.capability/);
  expect(sh("find trees -type f -links +1 -printf x", box.directory)).not.toBe("");
  expect(ours).toBe(theirs);
});
