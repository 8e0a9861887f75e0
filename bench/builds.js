// Times vmdb2 and vmdb2-ts in turn on one spec. Run it as root on an idle machine; it takes about
// twenty minutes. Arguments name the suites.
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { cpus, totalmem } from "node:os";
import { join } from "node:path";
import { execa } from "execa";
import { removeTree } from "../dist/src/host/devices/mount-table.js";
import {
  head,
  inCheckout,
  install,
  median,
  mirror,
  newName,
  row,
  seconds,
  shown,
  withRatio,
} from "./support.js";
import { fetchVmdb2 } from "./vmdb2.js";

const suites = process.argv.length > 2 ? process.argv.slice(2) : ["bookworm", "trixie"];
const directory = mkdtempSync("/var/tmp/vmdb2-ts-bench-");
const here = execa({ cwd: directory });

/** The largest peak of memory among the processes of vmdb2-ts itself, in MB. */
function nodeMemory() {
  const peaks = readdirSync("/proc").map((pid) => {
    try {
      return (
        /^Name:\tvmdb2-ts[^]*^VmHWM:\s*(\d+)/m.exec(
          readFileSync(`/proc/${pid}/status`, "utf8"),
        )?.[1] ?? 0
      );
    } catch {
      return 0;
    }
  });
  return (Math.max(...peaks) * 1024) / 1e6;
}

let memory = 0;
const ours =
  (...flags) =>
  async (values) => {
    const timer = setInterval(() => (memory = Math.max(memory, nodeMemory())), 250);
    await here(inCheckout("vmdb2-ts"), ["--cache-dir=cache", ...flags, ...values]).finally(() =>
      clearInterval(timer),
    );
  };

/** Each build gets another name, which changes its script. */
function build(builder, suite, spec, tarball) {
  rmSync(join(directory, "test.img"), { force: true });
  const variables = [`suite=${suite}`, `mirror=${mirror}`, `name=${newName()}`].flatMap((text) => [
    "--variable",
    text,
  ]);
  return seconds(() =>
    builder(
      [
        "--output=test.img",
        ...variables,
        ...(tarball ? [`--rootfs-tarball=${tarball}`] : []),
        spec,
      ],
      directory,
    ),
  );
}

async function coldAndWarm(builder, suite) {
  for (const name of ["cache", "rootfs.tar.gz"]) await removeTree(join(directory, name));
  const once = () => build(builder, suite, inCheckout("bench/base.vmdb"), "rootfs.tar.gz");
  return { cold: await once(), warm: await median(once) };
}

async function diskUse() {
  const script =
    "mkdir -p mounted; mount -o ro,loop,offset=1048576 test.img mounted; du -sxB1 mounted | cut -f1";
  const { stdout } = await here("unshare", ["--mount", "sh", "-ec", script]);
  return (statSync(join(directory, "test.img")).blocks * 512) / Number(stdout);
}

try {
  await install("mmdebstrap", "pigz", "zstd", "parted", "fdisk");
  const vmdb2 = await fetchVmdb2(join(directory, "vmdb2"));
  const plain = readFileSync(inCheckout("bench/base.vmdb"), "utf8").replace(
    /.*-rootfs:.*\n|, unless: \w+/g,
    "",
  );
  writeFileSync(join(directory, "plain.vmdb"), plain);
  console.log(
    `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB, Node ${process.version}`,
  );
  head(
    "Suite",
    "Builder",
    "Cold",
    "Script changed",
    "The same, with no tarball steps",
    "On disk / contents",
  );
  for (const suite of suites) {
    const theirs = await coldAndWarm(vmdb2.run, suite);
    row(
      suite,
      `vmdb2 ${vmdb2.version}`,
      shown(theirs.cold),
      shown(theirs.warm),
      "",
      (await diskUse()).toFixed(2),
    );
    const against = (time, reference) => withRatio(time, reference / time);
    for (const backend of ["loop", "staged"]) {
      const builder = ours(`--backend=${backend}`);
      const { cold, warm } = await coldAndWarm(builder, suite);
      const untarred = await median(() => build(builder, suite, "plain.vmdb"));
      row(
        suite,
        `vmdb2-ts, ${backend}`,
        against(cold, theirs.cold),
        against(warm, theirs.warm),
        against(untarred, theirs.warm),
        (await diskUse()).toFixed(2),
      );
    }
  }
  const dryRun = await median(() =>
    seconds(() => here(inCheckout("vmdb2-ts"), ["--dry-run", inCheckout("examples/base.vmdb")])),
  );
  console.log(
    `\nLargest Node process: ${memory.toFixed(0)} MB. --dry-run: ${dryRun.toFixed(2)} s.`,
  );
} finally {
  await removeTree(directory);
}
