import { totalmem } from "node:os";
import fc from "fast-check";
import { diskSteps, expect, onHost, treeOf } from "../support/index.js";

/** A volume of this size is too large to be staged in memory. The image is sparse. */
const HUGE = `${Math.ceil(totalmem() / 2 ** 31) + 1}G`;

export const SETUPS = {
  "loop ext4": { backend: "loop", type: "ext4", size: "1G" },
  "loop btrfs": { backend: "loop", type: "btrfs", size: "1G" },
  "loop xfs": { backend: "loop", type: "xfs", size: "1G" },
  "staged in memory": { backend: "staged", type: "ext4", size: "500M" },
  "staged on disk": { backend: "staged", type: "ext4", size: HUGE },
};

const MMAP = `syscall(${process.arch === "x64" ? 9 : 222}, 0, 4096, 3, 1, fileno F, 0)`;
const mapped = (mode, code) => `perl -e 'open F, "${mode}", shift; $at = ${MMAP}; ${code}'`;

/** Each way for a package's script to read /in/NAME into /out/NAME. */
const READERS = {
  read: "read -r line <$in; echo $line >$out",
  cat: "cat $in >$out",
  cp: "cp $in $out",
  install: "install $in $out",
  reflink: "cp --reflink=always $in $out || cp $in $out",
  mmap: `${mapped("+<", 'print unpack "P12", pack "Q", $at')} $in >$out`,
  exec: "$in >$out",
  hardlink: "cat /links/hard >$out",
  symlink: "cat /links/soft >$out",
  linking: "ln $in $out",
};

/** What else it does. */
const EFFECTS = [
  'echo "$MEANT_FOR_PACKAGE ${CI_JOB_ID-} ${TERM-}" >/out/environment',
  "cat /run/given >/out/run; mkdir /run/made; echo made >/run/made/file; rm /run/gone",
  "lsattr -d /in/flagged | tr -cd di >/out/flags",
  "echo locked >/out/locked; chattr +i /out/locked",
  "chattr -i /in/locked; echo more >>/in/locked; chattr +a /in/locked",
  "stat -c %a /in/mode >/out/mode",
  "rm -r /usr/share/doc/apt; ln -s /opt /usr/share/doc/apt",
];

const BEFORE = `mkdir in out links
  for name in ${Object.keys(READERS).join(" ")} unread mode flagged locked; do echo "echo 000000" >in/$name; done
  chmod +x in/exec; ln in/hardlink links/hard; ln -s /in/symlink links/soft; chattr +i in/locked
  echo 0 >run/given; touch run/gone; echo old >>var/log/dpkg.log`;

const AFTER = `{ lsattr -d in/* out/* | sed -E 's/^(\\S*)/\\1 /; s/[-e]*([adi]?)[-e]*([adi]?)[-e]* /\\1\\2/'
  ls -R run; cat run/made/file; wc -l var/log/dpkg.log; } >report`;

/** Each way for a build to differ from the first. `hit` says that the install must not run again. */
export const EDITS = {
  ...Object.fromEntries(
    Object.keys(READERS).map((name) => [
      name,
      (word) => ({ script: `echo "echo ${word}" >in/${name}` }),
    ]),
  ),
  unread: (word) => ({ script: `echo ${word} >in/unread`, hit: true }),
  "a run's own variables": (word) => ({ env: { CI_JOB_ID: word, TERM: word }, hit: true }),
  environment: (word) => ({ env: { MEANT_FOR_PACKAGE: word } }),
  run: (word) => ({ script: `echo ${word} >run/given` }),
  flags: () => ({ script: "chattr +d in/flagged" }),
  mode: () => ({ script: "chmod 604 in/mode" }),
  log: () => ({ script: ": >var/log/dpkg.log" }),
};

/**
 * Installs a package with a random script, then makes each of `edits` in a random order and with
 * random text. Whenever the install comes from the cache, the image must equal a cold build's.
 */
export async function expectCachedEqualsCold({ box, debian, repository }, setup, edits) {
  const shuffled = (items) => fc.shuffledSubarray(items, { minLength: items.length });
  const actions = [
    ...Object.entries(READERS).map(([name, text]) => `in=/in/${name} out=/out/${name}; ${text}`),
    ...EFFECTS,
  ];
  const words = fc.array(fc.stringMatching(/^[a-z]{6}$/), {
    minLength: edits.length,
    maxLength: edits.length,
  });
  const build = async ({ script = "", env = {} }, ...flags) => {
    const steps = [
      ...diskSteps(setup),
      { "unpack-rootfs": "root" },
      { "virtual-filesystems": "root" },
      repository.step,
      onHost(`cd "$ROOT"; ${BEFORE}; ${script}`),
      { apt: "install", tag: "root", packages: ["reader"] },
      onHost(`cd "$ROOT"; ${AFTER}`),
    ];
    const values = [...debian.flags, `--backend=${setup.backend}`, ...flags];
    return (await box.build(steps, values, { env })).stdout.includes("install: from the cache");
  };

  const property = fc.asyncProperty(
    shuffled(actions),
    shuffled(edits),
    words,
    async (script, order, texts) => {
      repository.add("reader", "1", { postinst: script.join("\n") });
      await build({});
      for (const [index, name] of order.entries()) {
        const edit = EDITS[name](texts[index]);
        const hit = await build(edit);
        if (edit.hit) expect(hit, `${name} costs no miss`).toBe(true);
        if (!hit) continue;
        const cached = treeOf(box, "test.img");
        await build(edit, "--no-cache");
        const differences = cached.differences(treeOf(box, "test.img"));
        expect(
          differences.filter((path) => !/^\/var\/(log|cache\/apt)\//.test(path)),
          name,
        ).toEqual([]);
      }
    },
  );
  await fc.assert(property, {
    numRuns: 1,
    seed: Number(process.env.SEED ?? 1),
    endOnFailure: true,
  });
}
