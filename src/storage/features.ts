import { readFile, rm, truncate, writeFile } from "node:fs/promises";
import type { Host } from "../host/host.js";
import { isExt, mkfsCommand, type FilesystemOptions } from "./filesystems.js";

/** Something that mkfs may turn on by itself, and that an image may be unable to use. */
interface Feature {
  /** The arguments that turn it off. */
  readonly off: readonly string[];
  /**
   * The first Debian release whose kernel, fsck and GRUB all support it. If unset, none is assumed
   * to.
   */
  readonly since?: number;
  /** If the spec's options match this, the feature is left to them. */
  readonly decidedBy?: RegExp;
}

interface Family {
  readonly features: readonly Feature[];
  /** With these arguments mkfs checks those before them, and writes nothing. */
  readonly dryRun: readonly string[];
}

/** The release that is assumed for an image whose own is newer, or unknown. */
const USUAL_RELEASE = 12;
/** mkfs.xfs refuses less than 300 MiB, even in a dry run. */
const TRIAL_BYTES = 512 * 1024 * 1024;

const listed = (name: string, since?: number): Feature => ({ off: ["-O", `^${name}`], since });

/** mkfs.xfs refuses an option that is given twice, so the spec's cannot simply follow ours. */
const xfs = (flag: string, name: string, since?: number): Feature => ({
  off: [flag, `${name}=0`],
  since,
  decidedBy: new RegExp(`(^|[\\s,]|${flag})${name}\\b`),
});

const EXT: Family = {
  dryRun: ["-n"],
  features: [
    // Debian 11's e2fsck refuses this one.
    listed("orphan_file"),
    // Some or all GRUBs cannot read these.
    ...["large_dir", "metadata_csum_seed", "inline_data", "ea_inode", "casefold"].map((name) =>
      listed(name),
    ),
    listed("fast_commit", 11),
    listed("stable_inodes", 11),
    listed("metadata_csum", 9),
  ],
};

const XFS: Family = {
  dryRun: ["-N"],
  features: [
    xfs("-n", "parent"),
    xfs("-m", "metadir"),
    xfs("-i", "nrext64"),
    // Other features depend on the next two, so asking for one of those leaves these on.
    { off: ["-i", "exchange=0"], decidedBy: /exchange|(parent|metadir|zoned)\b(?!\s*=\s*0)/ },
    { off: ["-m", "rmapbt=0"], decidedBy: /rmapbt|autofsck|zoned\b(?!\s*=\s*0)/ },
    xfs("-m", "bigtime", 12),
    xfs("-m", "inobtcount", 12),
    xfs("-m", "reflink", 10),
    xfs("-i", "sparse", 10),
  ],
};

const BTRFS: Family = { dryRun: ["--version"], features: [listed("block-group-tree")] };

/** Arguments that keep the host's mkfs from making what the image cannot use. They go before the spec's. */
export async function compatibilityOptions(
  host: Host,
  { type, options = [], release = USUAL_RELEASE }: FilesystemOptions,
): Promise<string[]> {
  const family = familyOf(type);
  if (!family) return [];
  const asked = await withConfigFiles(options);
  const unwanted = family.features
    .filter(({ since = Infinity, decidedBy }) => release < since && !decidedBy?.test(asked))
    .map(({ off }) => off);

  const trial = host.scratchPath("mkfs-trial");
  await writeFile(trial, "");
  await truncate(trial, TRIAL_BYTES);
  const accepts = async (words: readonly string[]): Promise<boolean> => {
    const command = [...mkfsCommand({ type }, words), ...family.dryRun, trial];
    return (await host.run(command, { mayFail: true, capture: true })).status === 0;
  };
  try {
    if (await accepts(unwanted.flat())) return unwanted.flat();
    // An older mkfs refuses the names that it does not know, and never makes those features.
    const known = [];
    for (const words of unwanted) if (await accepts(words)) known.push(...words);
    return known;
  } finally {
    await rm(trial);
  }
}

function familyOf(type: string): Family | undefined {
  if (isExt(type)) return EXT;
  if (type === "xfs") return XFS;
  return type === "btrfs" ? BTRFS : undefined;
}

/** The options as text, with the settings in each file that mkfs.xfs's `-c` names. */
async function withConfigFiles(options: readonly string[]): Promise<string> {
  const texts = [...options];
  for (const option of options) {
    const path = /^(?:-c)?(?:options|defaults)=([^,]+)/.exec(option)?.[1];
    // mkfs itself reports a file that cannot be read.
    const settings = path ? await readFile(path, "utf8").catch(() => "") : "";
    texts.push(settings.replace(/^\s*[#;].*/gm, ""));
  }
  return texts.join("\n");
}
