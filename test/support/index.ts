import { existsSync, readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { execaSync } from "execa";
import { expect, test as base } from "vitest";
import { plan, SpecError } from "vmdb2-ts";
import { Sandbox } from "vmdb2-ts/testing";
import { hasLoopDevices, isRoot, mayMount } from "../../src/host/machine/capabilities.js";
import { commandEnvironment, which } from "../../src/host/process/environment.js";

export { busyboxSteps, diskSteps } from "vmdb2-ts/testing";
export { expect };

/** The options of a test that `./check` has no time for. `./check --thorough` runs it. */
export const THOROUGH = { tags: ["thorough"] };

export const device = "{{ output }}";

/** What no package can give a host. */
const CIRCUMSTANCES = /^(a checkout and Node|\/sys\/|\/etc\/)/;

/**
 * `box` is a sandbox. `needs(...)` skips the test, saying why, unless the host has all of them.
 * With CI=true, the lack of a tool or of root fails the test instead.
 */
export const test = base.extend({
  needs: ({ skip }, use) =>
    use((...wanted) => {
      const lacking = wanted.filter((need) => !has(need));
      if (process.env.CI === "true")
        expect(
          lacking.filter((need) => !CIRCUMSTANCES.test(need)),
          "this host lacks",
        ).toEqual([]);
      skip(lacking.length > 0, `this host lacks: ${lacking.join(", ")}`);
    }),
  // eslint-disable-next-line no-empty-pattern -- vitest reads the pattern to find dependencies
  box: async ({}, use) => {
    const box = new Sandbox();
    await use(box);
    await box.dispose();
  },
});

/** For tests that build an image with volumes. Each also proves that the host is left clean. */
export const buildTest = test.extend({
  clean: [
    async ({ box, needs }, use) => {
      needs("root with loop devices", "parted", "busybox", "debugfs");
      await use(undefined);
      // The kernel frees a loop device only once another build's blkid has closed it.
      await expect.poll(() => leftovers(box), { timeout: 3000 }).toEqual([]);
    },
    { auto: true },
  ],
});

export function has(need) {
  if (need === "root with loop devices") return isRoot() && mayMount() && hasLoopDevices();
  if (need === "a checkout and Node that others can read") {
    const test = [
      "--reuid=nobody",
      "--regid=nogroup",
      "--clear-groups",
      process.execPath,
      "-e",
      "fs.statSync(process.argv[1])",
      fileURLToPath(import.meta.url),
    ];
    return execaSync("setpriv", test, { reject: false }).exitCode === 0;
  }
  if (need.startsWith("python:")) {
    return (
      execaSync("/usr/bin/python3", ["-c", `import ${need.slice(7)}`], { reject: false })
        .exitCode === 0
    );
  }
  return need.startsWith("/") ? existsSync(need) : which(need) !== undefined;
}

/** Runs a tool of the host and returns its output. */
export function sh(script, cwd?) {
  return execaSync("sh", ["-ec", script], { cwd, env: commandEnvironment() }).stdout;
}

const read = (path) => {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
};

/** The mounts, loop devices, processes and files that builds in a sandbox have left on the host. */
export function leftovers(box, { files = true } = {}) {
  const ours = (text) => text.includes(box.directory.split("/").at(-1));
  return [
    ...read("/proc/mounts")
      .split("\n")
      .filter((line) => ours(line) && !line.startsWith("test-disk")),
    ...readdirSync("/sys/block")
      .map((name) => read(`/sys/block/${name}/loop/backing_file`))
      .filter(ours),
    ...readdirSync("/proc")
      .filter((pid) => /^\d+$/.test(pid) && ours(read(`/proc/${pid}/environ`)))
      .map((pid) => `process ${read(`/proc/${pid}/cmdline`)}`),
    ...(files ? readdirSync(box.path("tmp")) : []),
    ...(files ? readdirSync(box.directory).filter((name) => name.includes(".vmdb2-ts-")) : []),
  ];
}

export const planText = (text, options = {}) =>
  plan({ spec: { name: "t.vmdb", text }, output: "out.img", ...options });

/** Every problem of a spec, whether or not it plans. */
export async function problemsOf(text, options = {}) {
  try {
    return (await planText(text, options)).problems;
  } catch (error) {
    if (error instanceof SpecError) return error.problems;
    throw error;
  }
}

/** The partition table as sfdisk reads it. */
export function tableOf(path) {
  return JSON.parse(execaSync("sfdisk", ["--json", path], { env: commandEnvironment() }).stdout)
    .partitiontable;
}

export const onHost = (shell) => ({ shell, "root-fs": "root" });
export const inImage = (shell) => ({ chroot: "root", shell });

/** Steps for a disk whose partitions lie between the given MiB marks, tagged in order. */
export function partitionSteps(label, tags, marks) {
  return [
    { mkimg: device, size: `${marks.at(-1) + 1}M` },
    { mklabel: label, device },
    ...tags.map((tag, at) => ({
      mkpart: "primary",
      device,
      start: `${marks[at]}MiB`,
      end: `${marks[at + 1]}MiB`,
      tag,
    })),
  ];
}

const DESCRIBE_TREE = String.raw`find . ! -path '*/lost+found' -printf '%p\t%y %m %U %G %l\n' -type f -printf '%p\t%n links\n'
  find . -type f -exec sha256sum {} + | sed -E 's/(\w+)  (.*)/\2\t\1/'
  getfattr -RPhd -m - -e hex . | awk '/^# file/ { name = "./" substr($0, 9) } /=/ { print name "\t" $0 }'`;

/** A partition's names, bytes, owners, modes and attributes, as the kernel reads them. */
export function treeOf(box, image, partition = 1) {
  const { start, size } = tableOf(box.path(image)).partitions[partition - 1];
  const mount = `mkdir -p view; mount -o ro,loop,offset=${start * 512},sizelimit=${size * 512} ${image} view; cd view`;
  const { stdout } = execaSync("unshare", ["--mount", "sh", "-ec", `${mount}; ${DESCRIBE_TREE}`], {
    cwd: box.directory,
  });
  const lines = new Set(stdout.split("\n"));
  expect(lines.size).toBeGreaterThan(1);
  return {
    lines,
    /** The paths at which another tree differs. */
    differences(other) {
      const odd = [...lines, ...other.lines].filter(
        (line) => lines.has(line) !== other.lines.has(line),
      );
      return [...new Set(odd.map((line) => line.slice(1, line.indexOf("\t"))))].sort();
    },
  };
}

/** Hands the sandbox to `nobody`, and returns options that run vmdb2-ts as them, with subordinate ids. */
export function asNobody(box, { ids = "nobody:200000:65536\n", setUp = "" } = {}) {
  const file = box.write("ids", ids);
  sh("chown -R nobody: .", box.directory);
  const script = `mount --bind ${file} /etc/subuid; mount --bind ${file} /etc/subgid; ${setUp}
    exec setpriv --reuid=nobody --regid=nogroup --clear-groups "$@"`;
  return { under: ["unshare", "--mount", "sh", "-ec", script, "sh"] };
}
