import { execaSync } from "execa";
import fc from "fast-check";
import { tableOf } from "../support/index.js";

const KIB = 1024;
const pages = (most) => fc.integer({ min: 1, max: most }).map((count) => count * 4 * KIB);
const offset = fc.oneof(fc.constant(0), pages(8), pages(600));
const length = fc.oneof(fc.integer({ min: 1, max: 9000 }), pages(20));
const write = (source) => (at, bytes) =>
  `${source} | head -c ${bytes} | dd of="$f" bs=64K seek=${at} oflag=seek_bytes conv=notrunc status=none`;

/** Commands that change the contents or the allocation of the file "$f". */
const change = fc.oneof(
  fc.tuple(offset, length).map((range) => write("yes data")(...range)),
  fc.tuple(offset, length).map((range) => write("cat /dev/zero")(...range)),
  fc.tuple(offset, pages(20)).map(([at, bytes]) => `fallocate -o ${at} -l ${bytes} "$f"`),
  fc.tuple(offset, pages(4)).map(([at, bytes]) => `fallocate -p -o ${at} -l ${bytes} "$f"`),
  // Whole pages only: when a file that ends within a hole's block grows, btrfs allocates that block.
  fc.constantFrom("4K", "8K", "3M").map((bytes) => `truncate -s +${bytes} "$f"`),
);

/** For the same reason, no file grows after a hole may have been punched at its end. */
const punchingLast = (changes) =>
  changes.toSorted((a, b) => a.startsWith("fallocate -p") - b.startsWith("fallocate -p"));

const name = fc
  .array(fc.constantFrom(...Buffer.from("ab -\"'\\\n*<>#é"), 0xff), { maxLength: 5 })
  .map((bytes) => bytes.map((byte) => `\\${byte.toString(8).padStart(3, "0")}`).join(""));
const some = (...commands) => fc.subarray(commands);

/** Only root can make devices, and set the flags i and a. */
function entry(privileged) {
  const flags = fc.subarray(privileged ? [..."dAia"] : [..."dA"]);
  const attributes = some(
    'setfattr -n user.note -v text "$f"',
    'setfacl -m u:7:rx "$f"',
    ...(privileged ? ['setfattr -n trusted.note -v 0x00ff "$f"'] : []),
  );
  const devices = privileged ? ['mknod "$f" c 1 3', 'mknod "$f" b 259 70000'] : [];
  const socket = `perl -MSocket -e 'socket S, AF_UNIX, SOCK_STREAM, 0; bind S, pack_sockaddr_un "s"'; mv s "$f"`;
  const file = fc.record({
    make: fc
      .array(change, { maxLength: 5 })
      .map((changes) => [': >"$f"', ...punchingLast(changes)].join("; ")),
    attributes: fc
      .tuple(attributes, some('setcap cap_net_raw+ep "$f"', 'ln "$f" "$f.link"'))
      .map((lists) => lists.flat()),
    flags,
  });
  const directory = fc.record({ make: fc.constant('mkdir "$f"; d=$f'), attributes, flags });
  const special = fc.record({
    make: fc.constantFrom('mkfifo "$f"', socket, ...devices),
    attributes: fc.constant([]),
    flags: fc.constant([]),
  });
  return fc.record({
    name,
    kind: fc.oneof({ arbitrary: file, weight: 5 }, directory, special),
    owner: fc.constantFrom("0:0", "1000:65534", "7:8"),
    mode: fc.constantFrom("644", "600", "4755", "2750", "1777"),
    time: fc.constantFrom("1000000000", "1600000000.123456789", "2600000000.5", "-1000"),
  });
}

/** A script that makes `count` random trees in the current directory. */
export function randomTrees(count, privileged) {
  const trees = fc.sample(fc.array(entry(privileged), { minLength: 2, maxLength: 6 }), count);
  const first = [];
  const last = [];
  for (const [number, entries] of trees.entries()) {
    first.push(`d=./${number}; mkdir $d; ln -s ../nowhere $d/link`);
    for (const [index, { name, kind, owner, mode, time }] of entries.entries()) {
      const variable = `f${number}_${index}`;
      first.push(`f=$d/$(printf '${name}${index}'); ${variable}=$f`, kind.make);
      first.push(`chown ${owner} "$f"; chmod ${mode} "$f"`, ...kind.attributes);
      last.push(`touch -d @${time} "$${variable}"`);
      if (kind.flags.length > 0) last.push(`chattr +${kind.flags.join("")} "$${variable}"`);
    }
  }
  const top = "chown 5:6 .; chmod 751 .; find . -exec touch -h -d @1500000000 {} +";
  return [...first, top, ...last].join("\n");
}

const DESCRIBE = String.raw`each() { find . ! -name lost+found $1 -print0 | sort -z; }
  each | xargs -0 stat -c '%N %f %u:%g %t:%T %.9Y'
  each '! -type d' | xargs -0 stat -c '%N %s bytes, %h links'
  each '-type f' | xargs -0 cksum
  each '( -type f -o -type d )' | xargs -0 lsattr -d | sed -E ':a; s/^([-a-zA-Z]*)[eI]([-a-zA-Z]* \.)/\1-\2/; ta'
  each | xargs -0 getfattr -hd -m - -e hex | awk '/^# file/ { name = $0 } /=/ { print name, $0 }' | sort
  each '-type f' | xargs -0 filefrag -v -b4096`;

/** All that the kernel tells of a partition's files, with each file's extents joined into ranges. */
export function describeVolume(box, image, partition) {
  const { start, size } = tableOf(box.path(image)).partitions[partition - 1];
  const mount = `mkdir -p view; mount -o ro,loop,offset=${start * 512},sizelimit=${size * 512} ${image} view; cd view`;
  const { stdout } = execaSync("unshare", ["--mount", "sh", "-efc", `${mount}; ${DESCRIBE}`], {
    cwd: box.directory,
    env: { LC_ALL: "C", PATH: `${process.env.PATH}:/usr/sbin` },
    encoding: "latin1",
  });
  const lines = [];
  for (const line of stdout.split("\n")) {
    const extent = /^ *\d+: +(\d+)\.\. *(\d+):/.exec(line);
    if (!extent) {
      if (!/^Filesystem type|^ ext:/.test(line))
        lines.push(line.replace(/: \d+ extents? found/, ""));
      continue;
    }
    const [first, last] = line.includes("inline") ? [0, 0] : extent.slice(1).map(Number);
    const before = lines.at(-1);
    if (before.last === first - 1) before.last = last;
    else lines.push({ first, last });
  }
  return lines.map((line) =>
    typeof line === "string" ? line : `blocks ${line.first}-${line.last}`,
  );
}
