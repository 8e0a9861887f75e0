import fc from "fast-check";
import { expect } from "../support/index.js";
import { expected, json, mountedTree, reported, withMounts } from "./support.js";

const fill = (mkfs, options = "loop") => `truncate -s 300M "$image"; ${mkfs} "$image" >/dev/null
  mount -o ${options} "$image" view; cp -a "$tree/." view; fallocate -xl 70K view/unwritten; umount view`;
const btrfs = (method) => fill("mkfs.btrfs -q", `loop,compress-force=${method}`);
const squashfs = (method) => `mksquashfs "$tree" "$image" -quiet -no-progress -comp ${method}`;

/** Scripts that make "$image" from "$tree". */
export const MAKERS = {
  ext2: fill("mkfs.ext2 -q -b 1024"),
  ext4: fill("mkfs.ext4 -q"),
  "ext4 with inline data": fill("mkfs.ext4 -q -O inline_data"),
  xfs: fill("mkfs.xfs -q"),
  btrfs: fill("mkfs.btrfs -q"),
  "btrfs with zstd": btrfs("zstd"),
  "btrfs with zlib": btrfs("zlib"),
  "btrfs with lzo": btrfs("lzo"),
  "squashfs with zstd": squashfs("zstd -Xcompression-level 1"),
  "squashfs with gzip": squashfs("gzip -b 4K -always-use-fragments"),
  "squashfs with xz": squashfs("xz -no-fragments"),
  "squashfs with lzo": squashfs("lzo -noI"),
  "squashfs with lz4": squashfs("lz4 -no-exports"),
  erofs: 'mkfs.erofs --quiet "$image" "$tree"',
  "erofs with lz4": 'mkfs.erofs --quiet -zlz4 -T0 "$image" "$tree"',
};

const text = (maxLength) =>
  fc
    .array(fc.constantFrom(...Buffer.from("ab -\"'\\\n\t\x1b*<>#é"), 0xff), { maxLength })
    .map((bytes) => bytes.map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join(""));
const offset = fc.oneof(fc.nat(100), fc.nat(9000), fc.nat(1_500_000));
const write = fc
  .tuple(fc.constantFrom("seq 99999", "yes", "cat /dev/zero", "cat /bin/ls"), offset, offset)
  .map(
    ([source, at, length]) =>
      `${source} | head -c ${length % 200_000} | dd of="$f" bs=64K seek=${at} oflag=seek_bytes conv=notrunc status=none`,
  );
const file = fc.array(write, { maxLength: 2 }).map((writes) => [': >"$f"', ...writes].join("; "));
const link = fc
  .tuple(text(4), fc.constantFrom(1, 58, 59, 60, 900))
  .map(([name, length]) => `ln -s -- "$(printf -- '${name}%0${length}d' 0)" "$f"`);
const attribute = fc
  .tuple(fc.constantFrom("trusted.a", "security.b", "trusted.longer"), fc.constantFrom(1, 9, 300))
  .map(([name, size]) => `setfattr -hn ${name} -v $(printf %0${size}d ${size}) "$f"`);
const ifFile = (command) => `if [ -f "$f" ] && [ ! -L "$f" ]; then ${command}; fi`;
const capability = fc
  .constantFrom("kill", "chown")
  .map((one) => ifFile(`setcap cap_${one}+ep "$f"`));
/** squashfs has no ACLs. */
const acl = fc.constantFrom("u:7:r", "g:70000:wx").map((entry) => ifFile(`$acl -m ${entry} "$f"`));
const mark = fc.oneof(attribute, capability, acl, fc.constant(":"));
const make = fc.oneof(
  { arbitrary: file, weight: 5 },
  { arbitrary: link, weight: 2 },
  fc.constantFrom('mkfifo "$f"', 'mknod "$f" c 1 3', 'mknod "$f" b 1 3', 'mknod "$f" b 259 70000'),
  fc.constant('mkdir "$f"; echo inner >"$f/inner"'),
  fc.constant('echo linked >"$f"; ln -f "$f" "$f.link"'),
);
const edit = fc.oneof(
  fc.constant(":"),
  { arbitrary: mark, weight: 2 },
  fc.constant('rm -r "$f"'),
  make.map((command) => `rm -r "$f"; ${command}`),
  fc.constantFrom("7:8", "0:4000000000").map((owner) => `chown -h ${owner} "$f"`),
  fc.constantFrom("600", "4755", "1777").map((mode) => `[ -L "$f" ] || chmod ${mode} "$f"`),
  // One byte changes, and the size stays.
  offset.map((at) =>
    ifFile(
      `printf X | dd of="$f" bs=1 seek=$((${at} % ($(stat -c %s "$f") + 1))) conv=notrunc status=none`,
    ),
  ),
  // The bytes stay, and the holes move.
  fc
    .constantFrom("always", "never")
    .map((when) => ifFile(`cp -p --sparse=${when} "$f" copy; mv copy "$f"`)),
);
const entries = fc.array(fc.record({ name: text(5), make, mark, edit }), {
  minLength: 40,
  maxLength: 50,
});

/** Makes the directories old and new, in which all times are the same. */
function treesOf(list) {
  const each = (tree, key) =>
    list.map(
      (entry, index) =>
        `f=${tree}/${index % 3}/$(printf -- '${entry.name}_${index}'); ${entry[key]}`,
    );
  return [
    "mkdir -p old/0 old/1 old/2",
    ...each("old", "make"),
    ...each("old", "mark"),
    "cp -a old new",
    ...each("new", "edit"),
    "find old new -exec touch -h -d @1500000000 {} +",
  ].join("\n");
}

/**
 * Puts a random tree on one kind of filesystem, and an edited copy on another, so that a reader's
 * mistake cannot be the same on both sides. `sample` picks among the trees of the seed.
 */
export async function expectAgreement(box, first, second, sample) {
  withMounts(
    box,
    `acl=${/squashfs/.test(first + second) ? ":" : "setfacl"}
    ${treesOf(fc.sample(entries, sample + 1)[sample])}
    tree=old image=old.img; ${MAKERS[first]}
    tree=new image=new.img; ${MAKERS[second]}`,
  );
  const report = await json(box, ["diff", "old.img", "new.img"]);
  const [old, current] = ["old", "new"].map((name) =>
    mountedTree(box, `mount -o ro ${name}.img view`),
  );
  expect(report.unread).toEqual([]);
  expect(reported(report)).toEqual(expected(old, current));
  expect(report.files.length).toBeGreaterThan(5);
  expect(report.status).toBe(1);
}
