import { chmodSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { execa } from "execa";
import { hostMirror } from "../../src/host/machine/mirror.js";
import { Runner } from "../../src/host/process/runner.js";
import { expect, sh } from "../support/index.js";
import { install } from "./support.js";

/** The bases, and podman's stores. They are kept between runs. */
export const HOME = "/var/tmp/vmdb2-ts-containers";

const PODMAN = ["podman", "--storage-driver=overlay", "--runtime=runc", "--events-backend=none"];
const LIMITS = ["--network=host", "--ulimit=nofile=4096:4096", "--ulimit=nproc=4096:4096"];

export function setUpPodman() {
  install("podman", "runc", "uidmap", "git");
  sh(`install -d ${HOME}; install -d -o nobody -m 700 ${HOME}/nobody ${HOME}/nobody/run`);
  writeFileSync(`${HOME}/ids`, "nobody:200000:65536\n");
}

/** Runs podman as root, or as nobody, whose subordinate ids exist only in a mount namespace. */
export function podman(user, [verb, ...rest], options = {}) {
  const withIds = `for file in /etc/subuid /etc/subgid; do mount --bind ${HOME}/ids $file; done; exec "$@"`;
  const start =
    user === "root"
      ? [...PODMAN, `--root=${HOME}/store`, `--runroot=${HOME}/run`]
      : [
          ...["unshare", "--mount", "sh", "-ec", withIds, "sh"],
          ...["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups", "env", "-i"],
          ...[`PATH=${process.env.PATH}`, `HOME=${HOME}/nobody`],
          ...[`XDG_RUNTIME_DIR=${HOME}/nobody/run`, ...PODMAN],
        ];
  const limits = ["run", "build"].includes(verb) ? LIMITS : [];
  const [file, ...words] = [...start, verb, ...limits, ...rest];
  return execa(file, words, { cwd: "/", all: true, reject: false, ...options });
}

export async function succeed(command) {
  const { exitCode, all } = await command;
  expect(exitCode, all.slice(-6000)).toBe(0);
  return all;
}

/** A minimal Debian as a container image. It reaches the mirror and npm's registry as this host does. */
export async function baseImage(user, suite, packages = []) {
  const name = `localhost/base-${suite}`;
  if ((await podman(user, ["image", "exists", name])).exitCode === 0) return name;
  const archive = `${HOME}/${suite}.tar`;
  if (!existsSync(archive)) {
    const settings = `cafile=/etc/host-ca.crt\nregistry=${sh("npm config get registry")}\n`;
    writeFileSync(`${HOME}/npmrc`, settings);
    await execa("mmdebstrap", [
      ...["--variant=minbase", "--dpkgopt=force-unsafe-io", "--format=tar"],
      ...packages.map((one) => `--include=${one}`),
      "--customize-hook=upload /etc/ssl/certs/ca-certificates.crt /etc/host-ca.crt",
      ...["root", "etc/skel"].map(
        (home) => `--customize-hook=upload ${HOME}/npmrc /${home}/.npmrc`,
      ),
      ...[suite, `${archive}.new`, await hostMirror(new Runner())],
    ]);
    sh(`mv ${archive}.new ${archive}`);
  }
  await succeed(podman(user, ["import", "-", name], { inputFile: archive }));
  return name;
}

/** podman's seccomp profile, without the calls that Docker's refuses too, less those in `allowed`. */
export function dockerProfile(path, allowed = []) {
  const profile = JSON.parse(readFileSync("/usr/share/containers/seccomp.json", "utf8"));
  const refused =
    `unshare setns clone clone3 mount umount umount2 mount_setattr move_mount open_tree
    fsopen fsconfig fsmount fspick pivot_root sethostname`.split(/\s+/);
  const namespaceFlags = 0x7e020000;
  const syscalls = [
    ...profile.syscalls.map((rule) => ({
      ...rule,
      names: rule.names.filter((name) => !refused.includes(name)),
    })),
    { names: allowed, action: "SCMP_ACT_ALLOW" },
    { names: ["clone3"], action: "SCMP_ACT_ERRNO", errnoRet: 38 },
    {
      names: ["clone"],
      action: "SCMP_ACT_ALLOW",
      args: [{ index: 0, value: namespaceFlags, op: "SCMP_CMP_MASKED_EQ" }],
    },
  ].filter(({ names }) => names.length > 0);
  const denial = { defaultErrnoRet: 1, defaultErrno: undefined };
  writeFileSync(path, JSON.stringify({ ...profile, ...denial, syscalls }));
  return `--security-opt=seccomp=${path}`;
}

/** A directory of the sandbox in which any container's user may write. */
export function sharedDirectory(box, name) {
  mkdirSync(box.path(name));
  chmodSync(box.path(name), 0o777);
  return box.path(name);
}
